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
- >-
  ${ sumcomp._require("isinstance(air, sumcomp.Air)",
  "Air must be the ID of a SumComp Emulated Air variable.") }
- >-
  ${ sumcomp._require("radio in ('server', *range(air.num_nodes))",
  "Radio must be 'server', or a node from 0 to {air.num_nodes - 1}.") }
- >-
  ${ sumcomp._require("channels >= 1",
  "It needs at least one channel.") }

templates:
  imports: from gnuradio import sumcomp
  make: sumcomp.emulated_source(${air}, ${radio}, ${channels})
  callbacks:
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Air')  # ${air.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Radio')  # ${radio.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Channels')  # ${channels}"

documentation: |
  Stands in for a UHD: USRP Source, with its ports and its rx_time, rx_rate and rx_freq tags.

  Air: the ID of a SumComp Emulated Air variable.
  Radio: 'server', or a node's number.
  Channels: those after the first hear nothing.

file_format: 1
