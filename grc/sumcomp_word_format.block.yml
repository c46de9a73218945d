id: sumcomp_word_format
label: SumComp Word Format
category: '[SumComp]/3 Words'
flags: [show_id, python]

parameters:
- id: code
  label: Code
  dtype: raw
  default: code
- id: bits
  label: Bits in a word
  dtype: int
  default: '16'
- id: signed
  label: Signed
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: fec
  label: Error correction
  dtype: raw
  default: 'True'
  options: ['True', "'ldpc'", "'ldpc-1/2'", "'ldpc-2/3'", "'ldpc-7/8'", 'False']
  option_labels: [Reed-Solomon, LDPC, 'LDPC, rate 1/2', 'LDPC, rate 2/3', 'LDPC, rate 7/8', None]
- id: check
  label: Checksum and node count
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: block_words
  label: Words in a block
  dtype: raw
  default: None
  hide: part

value: ${ sumcomp.WordFormat(code, bits, signed=signed, fec=fec, check=check, block_words=block_words) }

asserts:
- >-
  ${ sumcomp._require("isinstance(code, sumcomp.ring_code)",
  "Code must be the ID of a SumComp Code variable.") }
- >-
  ${ sumcomp._require("1 <= bits <= 32",
  "The bits in a word must be from 1 to 32, not {bits}.") }

templates:
  imports: from gnuradio import sumcomp
  var_make: self.${id} = ${id} = sumcomp.WordFormat(${code}, ${bits}, signed=${signed}, fec=${fec}, check=${check}, block_words=${block_words})
  callbacks:
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Code')  # ${code.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Bits in a word')  # ${bits}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Signed')  # ${signed}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Error correction')  # ${fec.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Checksum and node count')  # ${check}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Words in a block')  # ${block_words.replace('\\n', ' ')}"

documentation: |
  Sends each value as several digits, so that sums of up to 32 bits are exact on a small constellation. Give its ID to the word blocks at both ends.

  Code: the ID of a SumComp Code variable.
  Error correction: parity that survives the addition; for QAM and PAM. LDPC takes as many symbols as Reed-Solomon, and needs 4 dB less.
  Checksum and node count: a wrong block is marked, and a node may be silent for a whole block. Only the radio link also proves who was added: without it, twice one node passes for two.
  Words in a block: None takes as many as fit about 1000 symbols. A stream's last, partial block is not sent.

file_format: 1
