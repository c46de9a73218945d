id: sumcomp_transmitter
label: SumComp Transmitter
category: '[SumComp]/1 Start here'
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
  dtype: raw
  default: None
  hide: ${ 'none' if getattr(function, 'weights', None) else 'part' }

inputs:
- domain: stream
  dtype: float

outputs:
- domain: stream
  dtype: complex

asserts:
- >-
  ${ sumcomp._require("isinstance(function, sumcomp.nomographic)",
  "Function must be the ID of a SumComp Function variable.") }
- >-
  ${ sumcomp._require("isinstance(code, sumcomp.ring_code)",
  "Code must be the ID of a SumComp Code variable.") }
- >-
  ${ sumcomp._require("node is None or node >= 0",
  "The node number counts from 0, and cannot be {node}.") }
- >-
  ${ sumcomp._require("not function.weights or node in range(len(function.weights))",
  "A weighted mean needs this block to have a node number from 0 to {len(function.weights) - 1}.") }

templates:
  imports: from gnuradio import sumcomp
  make: sumcomp.transmitter(${function}, ${code}, node=${node})
  callbacks:
  - |-
    sumcomp.follow_variable(self.${id}.set_function, ${repr(function)}, globals() | vars(self))  # ${function.replace('\n', ' ')}
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Code')  # ${code.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Node number')  # ${node.replace('\\n', ' ')}"

documentation: |
  One node: a symbol for each reading.

  A reading out of range is clamped. NaN is passed on, so that its sum is marked. Both are counted and logged once.

  Function: the ID of a SumComp Function variable.
  Code: the ID of a SumComp Code variable.
  Node number: from 0. A weighted mean needs it, to find this node's weight.

file_format: 1
