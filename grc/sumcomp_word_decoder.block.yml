id: sumcomp_word_decoder
label: SumComp Word Decoder
category: '[SumComp]/3 Words'
flags: [python]

parameters:
- id: words
  label: Word format
  dtype: raw
  default: words
- id: num_nodes
  label: Number of nodes
  dtype: int
  default: '4'
- id: function
  label: Function
  dtype: raw
  default: None
- id: wide
  label: Sums
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [32 bits, 64 bits]
  hide: ${ 'part' if function is None else 'all' }
- id: length_tag
  label: Length tag
  dtype: string
  default: ''
  hide: part

inputs:
- domain: stream
  dtype: complex

outputs:
- domain: stream
  dtype: ${ 'float' if function is not None else 's64' if wide else 'int' }

asserts:
- >-
  ${ sumcomp._require("isinstance(words, sumcomp.WordFormat)",
  "Word format must be the ID of a SumComp Word Format variable.") }
- >-
  ${ sumcomp._require("function is None or isinstance(function, sumcomp.nomographic)",
  "Function must be None, or the ID of a SumComp Function variable.") }
- >-
  ${ sumcomp._require("1 <= num_nodes <= words.code.max_nodes",
  "The number of nodes must be from 1 to {words.code.max_nodes} for this code, not {num_nodes}.") }
- >-
  ${ sumcomp._require("function is None or len(function.weights) in (0, num_nodes)",
  "The function has {len(function.weights)} weights, and needs one for each of the {num_nodes} nodes.") }
- >-
  ${ sumcomp._require("function is not None or wide or num_nodes * 2**(words.bits - words.signed) < 2**31",
  "The sum of {num_nodes} words of {words.bits} bits needs sums of 64 bits.") }

templates:
  imports: from gnuradio import sumcomp
  make: sumcomp.word_decoder(${words}, ${num_nodes}, ${function}, wide=${wide}, length_tag=${length_tag})
  callbacks:
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Word format')  # ${words.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Number of nodes')  # ${num_nodes}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Function')  # ${function.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Sums')  # ${wide}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Length tag')  # ${length_tag}"

documentation: |
  Blocks of summed symbols to exact sums, or to the function's results. A failed block gives the least integer, or NaN. The tag 'nodes' gives the number of nodes whenever that changes.

  Word format: the ID of a SumComp Word Format variable.
  Function: the ID of a SumComp Function variable, for readings; None for integers.
  Number of nodes: how many send at once.
  Length tag: of a tagged stream, so that it stays true. packet_len and the like are known without it.

file_format: 1
