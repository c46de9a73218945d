id: sumcomp_emulated_sink
label: SumComp Emulated Sink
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
  default: '0'
- id: length_tag
  label: Length tag
  dtype: string
  default: ''
  hide: ${ 'none' if length_tag else 'part' }

inputs:
- domain: stream
  dtype: complex
  multiplicity: ${ len(radio) if isinstance(radio, (list, tuple)) else 1 }
- domain: message
  id: command
  optional: true

outputs:
- domain: message
  id: async_msgs
  optional: true

asserts:
- >-
  ${ sumcomp._require("isinstance(air, sumcomp.Air)",
  "Air must be the ID of a SumComp Emulated Air variable.") }
- >-
  ${ sumcomp._require("set(radio if isinstance(radio, (list, tuple)) else [radio]) <= {'server', *range(air.num_nodes)}",
  "Radio must be 'server', a node from 0 to {air.num_nodes - 1}, or a list of them.") }

templates:
  imports: from gnuradio import sumcomp
  make: sumcomp.emulated_sink(${air}, ${radio}, ${length_tag})
  callbacks:
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Air')  # ${air.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Radio')  # ${radio.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Length tag')  # ${length_tag}"

documentation: |
  Stands in for a UHD: USRP Sink, with its ports, tags and messages. A late burst is dropped and reported. A malformed tag stops the block.

  Air: the ID of a SumComp Emulated Air variable.
  Radio: 'server', a node's number, or a list of them for a sink with several channels.
  Length tag: if given, it marks the bursts in place of tx_sob and tx_eob.

file_format: 1
