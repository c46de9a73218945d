id: sumcomp_emulated_source
label: SumComp Emulated Source
category: '[SumComp]/5 Emulated radios'
flags: [python]

parameters:
- id: air
  label: Air
  dtype: raw
  default: air
- id: radio
  label: Radio
  dtype: raw
  default: '''server'''
- id: channels
  label: Channels
  dtype: int
  default: '1'
  hide: part

inputs:
- domain: message
  id: command
  optional: true

outputs:
- domain: stream
  dtype: complex
  multiplicity: ${ channels }
- domain: message
  id: async_msgs
  optional: true

asserts:
- ${ isinstance(air, sumcomp.Air) }
- ${ radio in ('server', *range(air.num_nodes)) }
- ${ channels >= 1 }

templates:
  imports: from gnuradio import sumcomp
  make: sumcomp.emulated_source(${air}, ${radio}, ${channels})

documentation: |
  Stands in for a UHD: USRP Source, with its ports and its rx_time, rx_rate and rx_freq tags.

  Air: the ID of a SumComp Emulated Air variable.
  Radio: 'server', or a node's number.
  Channels: those after the first hear nothing.

file_format: 1
