id: sumcomp_air
label: SumComp Emulated Air
category: '[SumComp]/5 Emulated radios'
flags: [show_id, python]

parameters:
- id: settings
  label: Link settings
  dtype: raw
  default: link
- id: snr_db
  label: SNR, Es/N0 (dB)
  dtype: real
  default: '20'
- id: seed
  label: Seed
  dtype: int
  default: '0'
- id: walk_deg
  label: Phase walk (deg in 10 ms)
  dtype: raw
  default: None
  hide: part
- id: ppm
  label: Crystal error (ppm)
  dtype: real
  default: '2'
  hide: part
- id: latency
  label: Host latency (s)
  dtype: real
  default: '0.01'
  hide: part
- id: frequency
  label: Carrier (Hz)
  dtype: real
  default: 915e6
  hide: part
- id: radio_delay
  label: Radio delay (samples)
  dtype: real
  default: '0'
  hide: part
- id: real_time
  label: Keep to the wall clock
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part

value: ${ sumcomp.Air(settings, snr_db, seed, walk_deg=walk_deg, ppm=ppm, latency=latency, frequency=frequency, radio_delay=radio_delay, real_time=real_time) }

asserts:
- ${ isinstance(settings, sumcomp.LinkSettings) }
- ${ snr_db >= -200 }
- ${ 0 <= ppm <= 25 }

templates:
  imports: from gnuradio import sumcomp
  var_make: self.${id} = ${id} = sumcomp.Air(${settings}, ${snr_db}, ${seed}, walk_deg=${walk_deg}, ppm=${ppm}, latency=${latency}, frequency=${frequency}, radio_delay=${radio_delay}, real_time=${real_time})

documentation: |
  Joins emulated radios: a gain, a phase, a delay and echoes for each node, noise, a DC offset, clipping and 12 bits. Time is virtual, so no throttle is needed and the host's load changes nothing.

  Link settings: the ID of a SumComp Link Settings variable.
  SNR: of one node on a data subcarrier, at the level that the weakest node can reach.
  Phase walk: rms. None is 0.1 with a shared clock and 1.5 without.
  Crystal error: the most by which a free-running radio is off.
  Host latency: a burst that is handed over later than this before its time is dropped.
  Keep to the wall clock: for a GUI.

file_format: 1
