id: sumcomp_encoder
label: SumComp Encoder
category: '[SumComp]/2 Stage by stage'
flags: [python]

parameters:
- id: code
  label: Code
  dtype: raw
  default: code

inputs:
- domain: stream
  dtype: int

outputs:
- domain: stream
  dtype: complex

asserts:
- >-
  ${ sumcomp._require("isinstance(code, sumcomp.ring_code)",
  "Code must be the ID of a SumComp Code variable.") }

templates:
  imports: from gnuradio import sumcomp
  make: sumcomp.encoder(${code})
  callbacks:
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Code')  # ${code.replace('\\n', ' ')}"

documentation: |
  Values to symbols. A value that the code lacks is sent as the nearest that it has, counted, and logged once.

  Code: the ID of a SumComp Code variable.

file_format: 1
