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
- ${ isinstance(words, sumcomp.WordFormat) }
- ${ function is None or isinstance(function, sumcomp.nomographic) }
- ${ function is not None or not stochastic }
- ${ node is None or node >= 0 }
- ${ function is None or not function.weights or node in range(len(function.weights)) }

templates:
  imports: from gnuradio import sumcomp
  make: sumcomp.word_encoder_pdu(${words}, ${function}, node=${node}, stochastic=${stochastic}, seed=${seed})

documentation: |
  A PDU of integers or readings, of any real type, to a PDU of symbols. Each PDU is a round: the metadata's 'round', or the next number. PDUs of different rounds never add up to a sum that passes the check.

  Word format: the ID of a SumComp Word Format variable.
  Function: the ID of a SumComp Function variable, for readings; None for integers.
  Node number: from 0. A weighted mean needs it, to find this node's weight.
  Stochastic rounding: rounds up or down at random, without bias.

file_format: 1
