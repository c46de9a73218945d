id: sumcomp_word_encoder
label: SumComp Word Encoder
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
- id: length_tag
  label: Length tag
  dtype: string
  default: ''
  hide: part

inputs:
- domain: stream
  dtype: ${ 'int' if function is None else 'float' }

outputs:
- domain: stream
  dtype: complex

asserts:
- ${ isinstance(words, sumcomp.WordFormat) }
- ${ function is None or isinstance(function, sumcomp.nomographic) }
- ${ function is not None or not stochastic }
- ${ node is None or node >= 0 }
- ${ function is None or not function.weights or node in range(len(function.weights)) }

templates:
  imports: from gnuradio import sumcomp
  make: sumcomp.word_encoder(${words}, ${function}, node=${node}, stochastic=${stochastic}, seed=${seed}, length_tag=${length_tag})

documentation: |
  Integers or readings to blocks of symbols. NaN fails its block.

  Word format: the ID of a SumComp Word Format variable.
  Function: the ID of a SumComp Function variable, for readings; None for integers.
  Node number: from 0. A weighted mean needs it, to find this node's weight.
  Stochastic rounding: rounds up or down at random, without bias.
  Length tag: of a tagged stream, so that it stays true. packet_len and the like are known without it.

file_format: 1
