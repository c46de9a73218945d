id: sumcomp_postprocessor
label: SumComp Postprocessor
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
- id: num_nodes
  label: Number of nodes
  dtype: int
  default: '4'

inputs:
- domain: stream
  dtype: int

outputs:
- domain: stream
  dtype: float

asserts:
- ${ isinstance(function, sumcomp.nomographic) }
- ${ isinstance(code, sumcomp.ring_code) }
- ${ 1 <= num_nodes <= code.max_nodes }
- ${ len(function.weights) in (0, num_nodes) }

templates:
  imports: from gnuradio import sumcomp
  make: sumcomp.postprocessor(${function}, ${code}, ${num_nodes})

documentation: |
  Sums of values to the function's result: psi.

  Function: the ID of a SumComp Function variable.
  Code: the ID of a SumComp Code variable.
  Number of nodes: how many send at once.

file_format: 1
