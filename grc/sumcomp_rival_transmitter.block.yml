id: sumcomp_rival_transmitter
label: SumComp Rival Transmitter
category: '[SumComp]/6 Rival schemes'
flags: [python]

parameters:
- id: scheme
  label: Scheme
  dtype: raw
  default: scheme
- id: node
  label: Node number
  dtype: int
  default: '0'

inputs:
- domain: stream
  dtype: float

outputs:
- domain: stream
  dtype: complex

asserts:
- >-
  ${ sumcomp._require("isinstance(scheme, (sumcomp.Analog, sumcomp.Orthogonal, sumcomp.ChannelComp))",
  "Scheme must be the ID of a SumComp Rival Scheme variable.") }
- >-
  ${ sumcomp._require("0 <= node < scheme.num_nodes",
  "The node number must be from 0 to {scheme.num_nodes - 1}, not {node}.") }

templates:
  imports: from gnuradio import sumcomp
  make: sumcomp.rival_transmitter(${scheme}, ${node})
  callbacks:
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Scheme')  # ${scheme.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Node number')  # ${node}"

documentation: |
  One node of a rival scheme: readings to symbols.

  Scheme: the ID of a SumComp Rival Scheme variable.
  Node number: from 0; each node needs its own.

file_format: 1
