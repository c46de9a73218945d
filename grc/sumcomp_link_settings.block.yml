id: sumcomp_link_settings
label: SumComp Link Settings
category: '[SumComp]/4 Radio link'
flags: [show_id, python]

parameters:
- id: num_nodes
  label: Number of nodes
  dtype: int
  default: '4'
- id: code
  label: Code
  dtype: raw
  default: None
- id: words
  label: Word format
  dtype: raw
  default: None
  hide: ${ 'part' if words is None else 'none' }
- id: clock
  label: Clock
  dtype: string
  default: shared
  options: [shared, free]
  option_labels: [Shared 10 MHz and PPS, Free-running]
- id: sample_rate
  label: Sample rate
  dtype: real
  default: 1e6
- id: antennas
  label: Receive antennas
  dtype: int
  default: '1'
  hide: ${ 'part' if antennas == 1 else 'none' }
- id: payload_symbols
  label: Most payload symbols
  dtype: raw
  default: None
  hide: part
- id: round_length
  label: Symbols in a round
  dtype: raw
  default: None
  hide: part
- id: lead_time
  label: Lead time (s)
  dtype: raw
  default: None
  hide: part
- id: feedback_time
  label: Feedback time (s)
  dtype: real
  default: '0.01'
  hide: part
- id: peak
  label: Peak limit
  dtype: real
  default: '0.9'
  hide: part
- id: resends
  label: Resends
  dtype: int
  default: '8'
  hide: part
- id: min_nodes
  label: Fewest nodes
  dtype: raw
  default: None
  hide: part
- id: live
  label: Live inputs
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part

value: ${ sumcomp.LinkSettings(num_nodes, code, words=words, clock=clock, sample_rate=sample_rate, payload_symbols=payload_symbols, round_length=round_length, lead_time=lead_time, feedback_time=feedback_time,
  peak=peak, resends=resends, min_nodes=min_nodes, live=live, antennas=antennas) }

asserts:
- >-
  ${ sumcomp._require("1 <= num_nodes <= 64",
  "The number of nodes must be from 1 to 64, not {num_nodes}.") }
- >-
  ${ sumcomp._require("code is None or words is None",
  "Give a code or a word format, and leave the other None.") }
- >-
  ${ sumcomp._require("0 < peak <= 1",
  "The peak limit must be above 0 and at most 1, not {peak}.") }
- >-
  ${ sumcomp._require("lead_time is None or lead_time >= 0.001",
  "The lead time must be None, or at least 0.001 s.") }
- >-
  ${ sumcomp._require("1 <= antennas <= 4",
  "Receive antennas must be from 1 to 4, not {antennas}.") }

templates:
  imports: from gnuradio import sumcomp
  var_make: self.${id} = ${id} = sumcomp.LinkSettings(${num_nodes}, ${code}, words=${words}, clock=${clock}, sample_rate=${sample_rate}, payload_symbols=${payload_symbols}, round_length=${round_length},
    lead_time=${lead_time}, feedback_time=${feedback_time}, peak=${peak}, resends=${resends}, min_nodes=${min_nodes}, live=${live}, antennas=${antennas})
  callbacks:
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Number of nodes')  # ${num_nodes}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Code')  # ${code.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Word format')  # ${words.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Clock')  # ${clock}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Sample rate')  # ${sample_rate}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Receive antennas')  # ${antennas}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Most payload symbols')  # ${payload_symbols.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Symbols in a round')  # ${round_length.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Lead time (s)')  # ${lead_time.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Feedback time (s)')  # ${feedback_time}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Peak limit')  # ${peak}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Resends')  # ${resends}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Fewest nodes')  # ${min_nodes.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Live inputs')  # ${live}"

documentation: |
  What the nodes and the server of a link agree on. On separate hosts, give each the same.

  Code: the payload's code, which sets how well the nodes must line up. None for any other symbols.
  Word format: in place of the code. A block that fails its check is then sent again.
  Clock: with free-running radios the server sends beacons, and each node needs a receiver.
  Receive antennas: the server then has an input for each, and combines them to lift the weakest node.
  Most payload symbols: OFDM symbols in a frame. None is 14 ms worth, and at least 48. The link shortens frames when phase decays fast.
  Symbols in a round: what is sent, lost and sent again together. None is 1472.
  Lead time: how early a burst must reach the radio. None starts at 0.01 and grows while bursts are late.
  Feedback time: how long a grant takes to reach a node.
  Peak limit: on I and Q. No feedback can raise it.
  Resends: how often a spoilt round is tried again before it is given up.
  Fewest nodes: the payload waits while fewer are there. None is all.
  Live inputs: a node that joins adds its next input to the round in progress. Otherwise, inputs are added by their position in the stream.

file_format: 1
