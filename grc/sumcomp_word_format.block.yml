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
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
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
- ${ isinstance(code, sumcomp.ring_code) }
- ${ 1 <= bits <= 32 }

templates:
  imports: from gnuradio import sumcomp
  var_make: self.${id} = ${id} = sumcomp.WordFormat(${code}, ${bits}, signed=${signed}, fec=${fec}, check=${check}, block_words=${block_words})

documentation: |
  Sends each value as several digits, so that sums of up to 32 bits are exact on a small constellation. Give its ID to the word blocks at both ends.

  Code: the ID of a SumComp Code variable.
  Error correction: parity that survives the addition; for QAM and PAM.
  Checksum and node count: a wrong block is marked, and a node may be silent for a whole block.
  Words in a block: None takes as many as fit about 1000 symbols. A stream's last, partial block is not sent.

file_format: 1
