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
- ${ isinstance(function, sumcomp.nomographic) }
- ${ isinstance(code, sumcomp.ring_code) }
- ${ node is None or node >= 0 }
- ${ not function.weights or node in range(len(function.weights)) }

templates:
  imports: from gnuradio import sumcomp
  make: sumcomp.transmitter(${function}, ${code}, node=${node})

documentation: |
  One node: a symbol for each reading.

  A reading out of range is clamped. NaN is passed on, so that its sum is marked. Both are counted and logged once.

  Function: the ID of a SumComp Function variable.
  Code: the ID of a SumComp Code variable.
  Node number: from 0. A weighted mean needs it, to find this node's weight.

file_format: 1
