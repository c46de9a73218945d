id: sumcomp_word_decoder_pdu
label: SumComp Word Decoder (PDU)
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
- id: length
  label: Words in a PDU
  dtype: raw
  default: None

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
  ${ sumcomp._require("1 <= num_nodes <= words.code.max_nodes",
  "The number of nodes must be from 1 to {words.code.max_nodes} for this code, not {num_nodes}.") }
- >-
  ${ sumcomp._require("function is None or len(function.weights) in (0, num_nodes)",
  "The function has {len(function.weights)} weights, and needs one for each of the {num_nodes} nodes.") }
- >-
  ${ sumcomp._require("length is None or length >= 1",
  "The words in a PDU must be None, or at least 1.") }

templates:
  imports: from gnuradio import sumcomp
  make: sumcomp.word_decoder_pdu(${words}, ${num_nodes}, ${function}, length=${length})
  callbacks:
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Word format')  # ${words.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Number of nodes')  # ${num_nodes}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Function')  # ${function.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Words in a PDU')  # ${length.replace('\\n', ' ')}"

documentation: |
  A PDU of summed symbols to a PDU of exact sums (f64) or results (f32), NaN where a block failed. The metadata gains 'nodes' and 'failed'.

  Word format: the ID of a SumComp Word Format variable.
  Function: the ID of a SumComp Function variable, for readings; None for integers.
  Number of nodes: how many send at once.
  Words in a PDU: where to cut off the padding. None takes the metadata's 'length'.

file_format: 1
