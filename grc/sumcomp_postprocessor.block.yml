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
- >-
  ${ sumcomp._require("isinstance(function, sumcomp.nomographic)",
  "Function must be the ID of a SumComp Function variable.") }
- >-
  ${ sumcomp._require("isinstance(code, sumcomp.ring_code)",
  "Code must be the ID of a SumComp Code variable.") }
- >-
  ${ sumcomp._require("1 <= num_nodes <= code.max_nodes",
  "The number of nodes must be from 1 to {code.max_nodes} for this code, not {num_nodes}.") }
- >-
  ${ sumcomp._require("len(function.weights) in (0, num_nodes)",
  "The function has {len(function.weights)} weights, and needs one for each of the {num_nodes} nodes.") }

templates:
  imports: from gnuradio import sumcomp
  make: sumcomp.postprocessor(${function}, ${code}, ${num_nodes})
  callbacks:
  - |-
    sumcomp.follow_variable(self.${id}.set_function, ${repr(function)}, globals() | vars(self))  # ${function.replace('\n', ' ')}
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Code')  # ${code.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Number of nodes')  # ${num_nodes}"

documentation: |
  Sums of values to the function's result: psi.

  Function: the ID of a SumComp Function variable.
  Code: the ID of a SumComp Code variable.
  Number of nodes: how many send at once.

file_format: 1
