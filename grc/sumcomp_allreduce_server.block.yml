id: sumcomp_allreduce_server
label: SumComp All-Reduce Server
category: '[SumComp]/1 Start here'
flags: [python]

parameters:
- id: num_nodes
  label: Number of nodes
  dtype: int
  default: '4'
- id: function
  label: Function
  dtype: string
  default: mean
  options: [mean, sum, max, min, median, any, product, geometric_mean, harmonic_mean, square_sum, euclidean_norm, majority]
  option_labels: [Mean, Sum, Maximum, Minimum, Median, Any that the nodes name, Product, Geometric mean, Harmonic mean, Square sum, Euclidean norm, Majority vote]
- id: radio
  label: Radio
  dtype: string
  default: emulated
- id: low
  label: Lowest reading
  dtype: raw
  default: None
  hide: ${ 'part' if low is None else 'none' }
- id: high
  label: Highest reading
  dtype: raw
  default: None
  hide: ${ 'part' if high is None else 'none' }
- id: bits
  label: Bits
  dtype: raw
  default: None
  hide: ${ 'part' if bits is None else 'none' }
- id: live
  label: A round takes
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [The n-th input of each node, 'The newest readings (live)']
- id: deadline
  label: Deadline (s)
  dtype: real
  default: '0.02'
  hide: ${ 'none' if live else 'all' }
- id: timeout
  label: Timeout (s)
  dtype: raw
  default: None
  hide: ${ 'all' if live else 'part' if timeout is None else 'none' }
- id: min_nodes
  label: Fewest nodes
  dtype: raw
  default: None
  hide: ${ 'part' if min_nodes is None else 'none' }
- id: rounds
  label: Stop after rounds
  dtype: raw
  default: None
  hide: ${ 'part' if rounds is None else 'none' }
- id: vlen
  label: Vector length
  dtype: int
  default: '0'
  hide: ${ 'none' if vlen else 'part' }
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
- id: min_group
  label: Fewest that send at once
  category: Radio
  dtype: int
  default: '1'
  hide: ${ 'part' if min_group == 1 else 'none' }
- id: snr_db
  label: SNR, Es/N0 (dB)
  category: Emulated air
  dtype: real
  default: '25'
  hide: part
- id: preset
  label: Preset
  category: Emulated air
  dtype: string
  default: ''
  options: ['', lab, busy]
  option_labels: [Plain, 'Lab: radios like a B210, people moving', 'Busy: the same radios, in a room as hard as measured ones']
  hide: part
- id: seed
  label: Seed
  category: Emulated air
  dtype: int
  default: '0'
  hide: part

outputs:
- label: result
  domain: stream
  dtype: float
  vlen: ${ vlen or 1 }
  hide: ${ not vlen }
- domain: message
  id: out
  optional: true
- domain: message
  id: failed
  optional: true

asserts:
- >-
  ${ sumcomp._require("1 <= num_nodes <= 64",
  "The number of nodes must be from 1 to 64, not {num_nodes}.") }
- >-
  ${ sumcomp._require("low is high is None or low < high",
  "Give a lowest reading and a higher one, or None for both.") }
- >-
  ${ sumcomp._require("low is not None or function in ('mean', 'sum', 'max', 'min', 'median', 'any')",
  "This function needs a lowest and a highest reading.") }
- >-
  ${ sumcomp._require("bits is None or (isinstance(bits, int) and 1 <= bits <= 32)",
  "Bits must be None, or a whole number from 1 to 32, not {bits!r}.") }
- >-
  ${ sumcomp._require("deadline > 0",
  "The deadline must be above 0 seconds.") }
- >-
  ${ sumcomp._require("timeout is None or timeout > 0",
  "The timeout must be None, or above 0 seconds, not {timeout}.") }
- >-
  ${ sumcomp._require("min_nodes is None or 1 <= min_nodes <= num_nodes",
  "The fewest nodes must be None, or from 1 to {num_nodes}.") }
- >-
  ${ sumcomp._require("live or timeout or min_nodes in (None, num_nodes)",
  "With fewer nodes than all, it needs a timeout, or must be live.") }
- >-
  ${ sumcomp._require("rounds is None or (isinstance(rounds, int) and rounds >= 1)",
  "Stop after rounds must be None, or a whole number from 1 on, not {rounds!r}.") }
- >-
  ${ sumcomp._require("vlen >= 0",
  "The vector length must be 0 for PDUs, or more for a stream, not {vlen}.") }
- >-
  ${ sumcomp._require("keys or not private or radio.endswith('.toml')",
  "Private rounds need a folder of keys.") }
- >-
  ${ sumcomp._require("radio.strip().lower() in ('', 'emulated') or any(mark in radio for mark in '=./')",
  "Radio must be emulated, a UHD address such as serial=31AB, or the path of a site file.") }
- >-
  ${ sumcomp._require("not private or (function in ('sum', 'mean', 'any') and not vlen)",
  "A private server computes only the sum or the mean, and has no stream output.") }

templates:
  imports: from gnuradio import sumcomp
  make: |-
    sumcomp.allreduce_server(
        ${num_nodes}, ${function}, ${low}, ${high}, bits=${bits}, live=${live}, deadline=${deadline},
        timeout=None if ${live} else ${timeout}, min_nodes=${min_nodes}, rounds=${rounds},
        vlen=${vlen}, radio=${radio}, clock=${clock}, frequency=${frequency},
        sample_rate=${sample_rate}, keys=${keys}, private=${private}, air=${air}, control=${control},
        min_group=${min_group}, snr_db=${snr_db}, preset=${preset}, seed=${seed})
    % if not vlen():
    self.connect(self.${id})
    % endif
  callbacks:
  - |-
    sumcomp.follow_variable(self.${id}.set_snr_db, ${repr(snr_db)}, globals() | vars(self))  # ${snr_db}
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Number of nodes')  # ${num_nodes}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Function')  # ${function}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Radio')  # ${radio}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Lowest reading')  # ${low.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Highest reading')  # ${high.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Bits')  # ${bits.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'A round takes')  # ${live}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Deadline (s)')  # ${deadline}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Timeout (s)')  # ${timeout.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Fewest nodes')  # ${min_nodes.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Stop after rounds')  # ${rounds.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Vector length')  # ${vlen}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Clock')  # ${clock}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Carrier (Hz)')  # ${frequency}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Sample rate')  # ${sample_rate}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Folder of keys')  # ${keys}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Private')  # ${private}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Address of the grants')  # ${control}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Address of the emulated air')  # ${air}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Fewest that send at once')  # ${min_group}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Preset')  # ${preset}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Seed')  # ${seed}"

documentation: |
  Computes a function of the vectors of several All-Reduce Nodes over the air, and returns the checked result to each. It brings its own radio, and needs no connection.

  out: a PDU for each result. Its metadata has the round, function, nodes and error_bound.
  failed: a message with the cause of each round that fails.

  Function: the maximum, minimum and median are exact to the step of their bits. With "any", each node names the functions.
  Radio: emulated, a UHD address such as serial=31AB, or the path of a site file, whose settings then hold.
  Lowest and highest reading: others are clipped and counted. With None, each round finds its range, which takes longer. The last six functions need one.
  Bits: of a value. None is 16, and without a range a sum or a mean then refines its small values, which takes a little longer.
  A round takes: the n-th input of each node, which queue up meanwhile; or, for sensors, each node's newest reading.
  Deadline: from a live round's first reading. The round then closes without the nodes that have none.
  Timeout: from a round's first vector. None waits for all nodes without end.
  Fewest nodes: with fewer at the deadline or the timeout, the round fails. None is 1 if it is live, and otherwise all.
  Stop after rounds: so many results, one for each function of an input. The nodes then end too. None serves until it is stopped.
  Vector length: with more than 0, it has a stream output too, with the metadata as tags.
  Clock, Carrier, Sample rate: the same on the server and all nodes. A site file also sets gains and antennas.
  Folder of keys: `sumcomp link --make-keys FOLDER` makes them. Only hosts with the same keys then work together.
  Private: with keys, for the sum and the mean: only the nodes learn the result, so the server has no stream output.
  Addresses: a second server on this host needs others, and its nodes the same.
  Fewest that send at once: a node sends alone where that is faster, and 2 forbids it.
  SNR: of the emulated air. It can change while the flowgraph runs.

file_format: 1
