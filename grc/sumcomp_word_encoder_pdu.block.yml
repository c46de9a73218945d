id: sumcomp_word_encoder_pdu
label: SumComp Word Encoder (PDU)
category: '[SumComp]/3 Words'
flags: [python]

parameters:
- id: words
  label: Word format
  dtype: raw
  default: words
- id: function
  label: Function
  dtype: raw
  default: None
- id: node
  label: Node number
  dtype: raw
  default: None
  hide: ${ 'none' if getattr(function, 'weights', None) else 'part' }
- id: stochastic
  label: Stochastic rounding
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: seed
  label: Seed
  dtype: raw
  default: None
  hide: ${ 'part' if stochastic else 'all' }

inputs:
- domain: message
  id: pdus

outputs:
- domain: message
  id: pdus

asserts:
- >-
  ${ sumcomp._require("isinstance(words, sumcomp.WordFormat)",
  "Word format must be the ID of a SumComp Word Format variable.") }
- >-
  ${ sumcomp._require("function is None or isinstance(function, sumcomp.nomographic)",
  "Function must be None, or the ID of a SumComp Function variable.") }
- >-
  ${ sumcomp._require("function is not None or not stochastic",
  "Stochastic rounding needs a function, since integers are not rounded.") }
- >-
  ${ sumcomp._require("node is None or node >= 0",
  "The node number counts from 0, and cannot be {node}.") }
- >-
  ${ sumcomp._require("function is None or not function.weights or node in range(len(function.weights))",
  "A weighted mean needs this block to have a node number from 0 to {len(function.weights) - 1}.") }

templates:
  imports: from gnuradio import sumcomp
  make: sumcomp.word_encoder_pdu(${words}, ${function}, node=${node}, stochastic=${stochastic}, seed=${seed})
  callbacks:
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Word format')  # ${words.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Function')  # ${function.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Node number')  # ${node.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Stochastic rounding')  # ${stochastic}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Seed')  # ${seed.replace('\\n', ' ')}"

documentation: |
  A PDU of integers or readings, of any real type, to a PDU of symbols. Each PDU is a round: the metadata's 'round', or the next number. PDUs of different rounds never add up to a sum that passes the check.

  Word format: the ID of a SumComp Word Format variable.
  Function: the ID of a SumComp Function variable, for readings; None for integers.
  Node number: from 0. A weighted mean needs it, to find this node's weight.
  Stochastic rounding: rounds up or down at random, without bias.

file_format: 1
