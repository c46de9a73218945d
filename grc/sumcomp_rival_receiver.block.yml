id: sumcomp_rival_receiver
label: SumComp Rival Receiver
category: '[SumComp]/6 Rival schemes'
flags: [python]

parameters:
- id: scheme
  label: Scheme
  dtype: raw
  default: scheme

inputs:
- domain: stream
  dtype: complex

outputs:
- domain: stream
  dtype: float

asserts:
- >-
  ${ sumcomp._require("isinstance(scheme, (sumcomp.Analog, sumcomp.Orthogonal, sumcomp.ChannelComp))",
  "Scheme must be the ID of a SumComp Rival Scheme variable.") }

templates:
  imports: from gnuradio import sumcomp
  make: sumcomp.rival_receiver(${scheme})
  callbacks:
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Scheme')  # ${scheme.replace('\\n', ' ')}"

documentation: |
  The server of a rival scheme: summed symbols to results.

  Scheme: the ID of a SumComp Rival Scheme variable.

file_format: 1
