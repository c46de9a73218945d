id: sumcomp_mac_channel
label: SumComp MAC Channel
category: '[SumComp]/1 Start here'
flags: [python]

parameters:
- id: num_nodes
  label: Number of nodes
  dtype: int
  default: '4'
- id: snr_db
  label: SNR, Es/N0 (dB)
  dtype: real
  default: '30'
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: vector
  label: Inputs
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [A port for each node, One vector]
  hide: part
- id: phase_error_deg
  label: Phase error (deg rms)
  dtype: real
  default: '0'
  hide: ${ 'none' if phase_error_deg else 'part' }
- id: gains
  label: Gains
  dtype: raw
  default: None
  hide: ${ 'part' if gains is None else 'none' }
- id: fading
  label: Fading
  dtype: enum
  default: none
  options: [none, rayleigh, rician]
  option_labels: [None, Rayleigh, Rician]
  hide: ${ 'part' if fading == 'none' else 'none' }
- id: rician_factor
  label: Rician factor
  dtype: real
  default: '10'
  hide: ${ 'none' if fading == 'rician' else 'all' }
- id: inversion
  label: Inversion
  dtype: enum
  default: none
  options: [none, plain, truncated]
  option_labels: [None, Plain, Truncated]
  hide: ${ 'part' if inversion == 'none' else 'none' }
- id: power_limit
  label: Power limit
  dtype: real
  default: '10'
  hide: ${ 'none' if inversion == 'truncated' else 'all' }
- id: antennas
  label: Receive antennas
  dtype: int
  default: '1'
  hide: ${ 'none' if inversion != 'none' else 'all' }
- id: estimate_error
  label: Estimate error (rms)
  dtype: real
  default: '0'
  hide: ${ 'none' if inversion != 'none' else 'all' }
- id: coherence
  label: Symbols between draws
  dtype: int
  default: '1'
  hide: part
- id: symbol_energy
  label: Symbol energy
  dtype: real
  default: '1'
  hide: part

inputs:
- domain: stream
  dtype: complex
  vlen: ${ num_nodes if vector else 1 }
  multiplicity: ${ 1 if vector else num_nodes }

outputs:
- domain: stream
  dtype: complex

asserts:
- >-
  ${ sumcomp._require("1 <= num_nodes <= 1048576",
  "The number of nodes must be from 1 to 1048576, not {num_nodes}.") }
- >-
  ${ sumcomp._require("snr_db >= -200",
  "The SNR must be at least -200 dB, not {snr_db}.") }
- >-
  ${ sumcomp._require("0 <= phase_error_deg <= 360",
  "The phase error must be from 0 to 360, not {phase_error_deg}.") }
- >-
  ${ sumcomp._require("gains is None or len(gains) == num_nodes",
  "Gains must be None, or a list with one for each of the {num_nodes} nodes.") }
- >-
  ${ sumcomp._require("rician_factor >= 0 and estimate_error >= 0",
  "The Rician factor and the estimate error cannot be negative.") }
- >-
  ${ sumcomp._require("power_limit > 0 and symbol_energy > 0",
  "The power limit and the symbol energy must be above 0.") }
- >-
  ${ sumcomp._require("1 <= antennas <= 4",
  "Receive antennas must be from 1 to 4, not {antennas}.") }
- >-
  ${ sumcomp._require("coherence >= 0",
  "The symbols between draws cannot be negative.") }

templates:
  imports: from gnuradio import sumcomp
  make: |-
    sumcomp.mac_channel(
        ${num_nodes}, ${snr_db}, ${seed}, vector=${vector}, phase_error_deg=${phase_error_deg},
        gains=${gains}, fading='${fading}', rician_factor=${rician_factor}, inversion='${inversion}',
        power_limit=${power_limit}, estimate_error=${0 if inversion == 'none' else estimate_error},
        coherence=${coherence}, symbol_energy=${symbol_energy},
        antennas=${1 if inversion == 'none' else antennas})
  callbacks:
  - set_snr_db(${snr_db})
  - set_phase_error_deg(${phase_error_deg})
  - |-
    sumcomp.follow_variable(self.${id}.set_gains, ${repr(gains)}, globals() | vars(self))  # ${gains.replace('\n', ' ')}
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Number of nodes')  # ${num_nodes}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Seed')  # ${seed}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Inputs')  # ${vector}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Rician factor')  # ${rician_factor}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Power limit')  # ${power_limit}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Receive antennas')  # ${antennas}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Estimate error (rms)')  # ${estimate_error}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Symbols between draws')  # ${coherence}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Symbol energy')  # ${symbol_energy}"

documentation: |
  The air in simulation: adds the nodes' symbols, and Gaussian noise. SNR and phase error can change while it runs.

  SNR: one node's symbol energy over the noise variance. float('inf') is noiseless.
  Inputs: one vector holds a symbol of each node, for thousands of nodes.
  Gains: a complex gain for each node, or None. Fading multiplies them.
  Inversion: each node divides by its estimate of its gain. Truncated: a node that would need more than the power limit stays silent, and that sum is wrong.
  Receive antennas: each fades by itself, and they are combined to lift the weakest node. Nodes then need less power, so fewer stay silent.
  Symbols between draws: of fading, estimates and phase errors; 0 draws once.
  Symbol energy: the Es in Es/N0; 1 for a code with the default scale.

file_format: 1
