id: sumcomp_preprocessor
label: SumComp Preprocessor
category: '[SumComp]/2 Stage by stage'
flags: [python]

parameters:
- id: function
  label: Function
  dtype: raw
  default: function
- id: code
  label: Code
  dtype: raw
  default: code
- id: node
  label: Node number
  dtype: int
  default: '0'
  hide: part

inputs:
- domain: stream
  dtype: float

outputs:
- domain: stream
  dtype: int

asserts:
- ${ isinstance(function, sumcomp.nomographic) }
- ${ isinstance(code, sumcomp.ring_code) }
- ${ 0 <= node < (len(function.weights) or node + 1) }

templates:
  imports: from gnuradio import sumcomp
  make: sumcomp.preprocessor(${function}, ${code}, node=${node})

documentation: |
  Readings to the code's values: phi, then rounding.

  A reading out of range is clamped. NaN is passed on, so that its sum is marked. Both are counted and logged once.

  Function: the ID of a SumComp Function variable.
  Code: the ID of a SumComp Code variable.
  Node number: from 0. Only a weighted mean needs it.

file_format: 1
