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
  dtype: int
  default: '0'
  hide: part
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
- domain: stream
  dtype: ${ 'int' if function is None else 'float' }

outputs:
- domain: stream
  dtype: complex

asserts:
- ${ isinstance(words, sumcomp.WordFormat) }
- ${ function is None or isinstance(function, sumcomp.nomographic) }
- ${ function is not None or not stochastic }
- ${ function is None or 0 <= node < (len(function.weights) or node + 1) }

templates:
  imports: from gnuradio import sumcomp
  make: sumcomp.word_encoder(${words}, ${function}, node=${node}, stochastic=${stochastic}, seed=${seed})

documentation: |
  Integers or readings to blocks of symbols. NaN fails its block.

  Word format: the ID of a SumComp Word Format variable.
  Function: the ID of a SumComp Function variable, for readings; None for integers.
  Node number: from 0. Only a weighted mean needs it.
  Stochastic rounding: rounds up or down at random, without bias.

file_format: 1
