id: sumcomp_allreduce_node
label: SumComp All-Reduce Node
category: '[SumComp]/1 Start here'
flags: [python]

parameters:
- id: node
  label: Node number
  dtype: int
  default: '0'
- id: radio
  label: Radio
  dtype: string
  default: emulated
- id: vlen
  label: Vector length
  dtype: int
  default: '0'
- id: function
  label: Functions
  dtype: string
  default: ''
  hide: ${ 'none' if function else 'part' }
- id: weight
  label: Weight
  dtype: real
  default: '1'
  hide: ${ 'part' if weight == 1 else 'none' }
- id: bits
  label: Bits
  dtype: raw
  default: None
  hide: ${ 'part' if bits is None else 'none' }
- id: timeout
  label: Timeout (s)
  dtype: raw
  default: None
  hide: ${ 'part' if timeout is None else 'none' }
- id: clock
  label: Clock
  category: Radio
  dtype: string
  default: shared
  options: [shared, free]
  option_labels: [Shared 10 MHz and PPS, Free-running]
  hide: part
- id: frequency
  label: Carrier (Hz)
  category: Radio
  dtype: real
  default: 915e6
  hide: part
- id: sample_rate
  label: Sample rate
  category: Radio
  dtype: real
  default: 1e6
  hide: part
- id: keys
  label: Folder of keys
  category: Radio
  dtype: string
  default: ''
  hide: ${ 'none' if keys else 'part' }
- id: private
  label: Private
  category: Radio
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: ${ 'none' if private else 'part' }
- id: control
  label: Address of the grants
  category: Radio
  dtype: string
  default: tcp://127.0.0.1:5715
  hide: part
- id: air
  label: Address of the emulated air
  category: Radio
  dtype: string
  default: tcp://127.0.0.1:5716
  hide: part

inputs:
- domain: stream
  dtype: float
  vlen: ${ vlen or 1 }
  hide: ${ not vlen }
- domain: message
  id: in
  optional: true
  hide: ${ bool(vlen) }

outputs:
- label: result
  domain: stream
  dtype: float
  vlen: ${ vlen or 1 }
  multiplicity: ${ max(len(function.replace(',', ' ').split()), 1) }
  hide: ${ not vlen }
- domain: message
  id: out
  optional: true
- domain: message
  id: failed
  optional: true

asserts:
- >-
  ${ sumcomp._require("0 <= node <= 63",
  "The node number must be from 0 to 63, not {node}.") }
- >-
  ${ sumcomp._require("vlen >= 0",
  "The vector length must be 0 for PDUs, or more for a stream, not {vlen}.") }
- >-
  ${ sumcomp._require("weight >= 0",
  "The weight cannot be negative.") }
- >-
  ${ sumcomp._require("bits is None or (isinstance(bits, int) and 1 <= bits <= 32)",
  "Bits must be None, or a whole number from 1 to 32, not {bits!r}.") }
- >-
  ${ sumcomp._require("timeout is None or timeout > 0",
  "The timeout must be None, or above 0 seconds, not {timeout}.") }
- >-
  ${ sumcomp._require("keys or not private or radio.endswith('.toml')",
  "Private rounds need a folder of keys.") }
- >-
  ${ sumcomp._require("radio.strip().lower() in ('', 'emulated') or any(mark in radio for mark in '=./')",
  "Radio must be emulated, a UHD address such as serial=31AB, or the path of a site file.") }
- >-
  ${ sumcomp._require("sumcomp.service.flowgraph.node.function_names(function) is not None",
  "Functions must be empty, or different names such as: mean, max") }

templates:
  imports: from gnuradio import sumcomp
  make: |-
    sumcomp.allreduce_node(
        ${node}, ${function}, vlen=${vlen}, radio=${radio}, weight=${weight}, bits=${bits},
        timeout=${timeout}, clock=${clock}, frequency=${frequency}, sample_rate=${sample_rate},
        keys=${keys}, private=${private}, air=${air}, control=${control})
  callbacks:
  - |-
    sumcomp.follow_variable(self.${id}.set_weight, ${repr(weight)}, globals() | vars(self))  # ${weight}
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Node number')  # ${node}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Radio')  # ${radio}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Vector length')  # ${vlen}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Functions')  # ${function}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Bits')  # ${bits.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Timeout (s)')  # ${timeout.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Clock')  # ${clock}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Carrier (Hz)')  # ${frequency}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Sample rate')  # ${sample_rate}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Folder of keys')  # ${keys}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Private')  # ${private}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Address of the grants')  # ${control}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Address of the emulated air')  # ${air}"

documentation: |
  Gives this node's vectors to an All-Reduce Server over the air, and puts out the checked result of all nodes. It brings its own radio.

  in: a PDU of floats. The n-th inputs of all nodes are reduced together, unless the server is live.
  out: a PDU for each result. Its metadata has the round, function, nodes and error_bound, and what came with the input.
  failed: a message with the cause of each round that fails. A stream then gives NaN, unless the server is live.

  Node number: from 0; each node needs its own.
  Radio: emulated, a UHD address such as serial=31AB, or the path of a site file, whose settings then hold.
  Vector length: 0 for PDUs. Otherwise the input is a stream of such vectors, and each function has a stream output, with the metadata as tags.
  Functions: empty for the server's. For a server of the function "any", one or more names, such as: mean, max
  Weight: in a mean. With 0, the node adds nothing. It can change while the flowgraph runs.
  Bits: of a value. None takes the server's. With bits of its own, a node rounds a sum or a mean at random, without bias.
  Timeout: for each round, if the server is not live. None waits for the other nodes without end.
  Clock, Carrier, Sample rate: the same on the server and all nodes. A site file also sets gains and antennas.
  Folder of keys: `sumcomp link --make-keys FOLDER` makes them. Only hosts with the same keys then work together.
  Private: with keys, for the sum and the mean: only the nodes learn the result.
  Addresses: a second server on this host needs others, and its nodes the same.

file_format: 1
