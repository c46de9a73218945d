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
- id: preset
  label: Preset
  dtype: string
  default: ''
  options: ['', lab, busy]
  option_labels: [Plain, 'Lab: radios like a B210, people moving', 'Busy: the same radios, in a room as hard as measured ones']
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
  dtype: raw
  default: None
  hide: part
- id: real_time
  label: Keep to the wall clock
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: drift_ppb
  label: Crystal drift (ppb/s)
  category: Radios
  dtype: raw
  default: None
  hide: ${ 'part' if drift_ppb is None else 'none' }
- id: synthesizer_hz
  label: Synthesizers miss by (Hz)
  category: Radios
  dtype: raw
  default: None
  hide: ${ 'part' if synthesizer_hz is None else 'none' }
- id: droop_db
  label: Droop at the edge (dB)
  category: Radios
  dtype: raw
  default: None
  hide: ${ 'part' if droop_db is None else 'none' }
- id: image_db
  label: Image (dB)
  category: Radios
  dtype: raw
  default: None
  hide: ${ 'part' if image_db is None else 'none' }
- id: worst_image_db
  label: Image of node 0 (dB)
  category: Radios
  dtype: raw
  default: None
  hide: ${ 'part' if worst_image_db is None else 'none' }
- id: leak_dbfs
  label: Carrier leak (dBFS)
  category: Radios
  dtype: raw
  default: None
  hide: ${ 'part' if leak_dbfs is None else 'none' }
- id: saturation
  label: Amplifier saturation
  category: Radios
  dtype: raw
  default: None
  hide: ${ 'part' if saturation is None else 'none' }
- id: settling_deg
  label: Burst starts off by (deg)
  category: Radios
  dtype: raw
  default: None
  hide: ${ 'part' if settling_deg is None else 'none' }
- id: settling_time
  label: Burst settles in (s)
  category: Radios
  dtype: raw
  default: None
  hide: ${ 'part' if settling_time is None else 'none' }
- id: dc_removal_time
  label: DC removal (s)
  category: Radios
  dtype: raw
  default: None
  hide: ${ 'part' if dc_removal_time is None else 'none' }
- id: spread_db
  label: Spread of gains (dB)
  category: Room
  dtype: raw
  default: None
  hide: ${ 'part' if spread_db is None else 'none' }
- id: fading
  label: Fading
  category: Room
  dtype: raw
  default: None
  hide: ${ 'part' if fading is None else 'none' }
- id: echoes
  label: Echoes
  category: Room
  dtype: raw
  default: None
  hide: ${ 'part' if echoes is None else 'none' }
- id: scatter_db
  label: Moving path (dB)
  category: Room
  dtype: raw
  default: None
  hide: ${ 'part' if scatter_db is None else 'none' }
- id: doppler_hz
  label: Doppler spread (Hz)
  category: Room
  dtype: raw
  default: None
  hide: ${ 'part' if doppler_hz is None else 'none' }
- id: room
  label: Measured gains (.npz)
  category: Room
  dtype: file_open
  default: ''
  hide: ${ 'none' if room else 'part' }
- id: spur_db
  label: Spur (dB)
  category: Room
  dtype: raw
  default: None
  hide: ${ 'part' if spur_db is None else 'none' }

value: ${ sumcomp.Air(settings, snr_db, seed, walk_deg=walk_deg, ppm=ppm, latency=latency, frequency=frequency, radio_delay=radio_delay, real_time=real_time,
  preset=preset, drift_ppb=drift_ppb, synthesizer_hz=synthesizer_hz, droop_db=droop_db, image_db=image_db, worst_image_db=worst_image_db, leak_dbfs=leak_dbfs, saturation=saturation, settling_deg=settling_deg, settling_time=settling_time, dc_removal_time=dc_removal_time, spread_db=spread_db, fading=fading, echoes=echoes, scatter_db=scatter_db, doppler_hz=doppler_hz, room=room, spur_db=spur_db) }

asserts:
- >-
  ${ sumcomp._require("isinstance(settings, sumcomp.LinkSettings)",
  "Link settings must be the ID of a SumComp Link Settings variable.") }
- >-
  ${ sumcomp._require("snr_db >= -200",
  "The SNR must be at least -200 dB, not {snr_db}.") }
- >-
  ${ sumcomp._require("0 <= ppm <= 25",
  "The crystal error must be from 0 to 25, not {ppm}.") }

templates:
  imports: from gnuradio import sumcomp
  var_make: self.${id} = ${id} = sumcomp.Air(${settings}, ${snr_db}, ${seed}, walk_deg=${walk_deg}, ppm=${ppm}, latency=${latency}, frequency=${frequency}, radio_delay=${radio_delay}, real_time=${real_time},
    preset=${preset}, drift_ppb=${drift_ppb}, synthesizer_hz=${synthesizer_hz}, droop_db=${droop_db}, image_db=${image_db}, worst_image_db=${worst_image_db}, leak_dbfs=${leak_dbfs}, saturation=${saturation}, settling_deg=${settling_deg}, settling_time=${settling_time}, dc_removal_time=${dc_removal_time}, spread_db=${spread_db}, fading=${fading}, echoes=${echoes}, scatter_db=${scatter_db}, doppler_hz=${doppler_hz}, room=${room}, spur_db=${spur_db})
  callbacks:
  - |-
    sumcomp.follow_variable(self.${id}.set_snr_db, ${repr(snr_db)}, globals() | vars(self))  # ${snr_db}
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Link settings')  # ${settings.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Preset')  # ${preset}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Seed')  # ${seed}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Phase walk (deg in 10 ms)')  # ${walk_deg.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Crystal error (ppm)')  # ${ppm}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Host latency (s)')  # ${latency}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Carrier (Hz)')  # ${frequency}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Radio delay (samples)')  # ${radio_delay.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Keep to the wall clock')  # ${real_time}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Crystal drift (ppb/s)')  # ${drift_ppb.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Synthesizers miss by (Hz)')  # ${synthesizer_hz.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Droop at the edge (dB)')  # ${droop_db.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Image (dB)')  # ${image_db.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Image of node 0 (dB)')  # ${worst_image_db.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Carrier leak (dBFS)')  # ${leak_dbfs.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Amplifier saturation')  # ${saturation.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Burst starts off by (deg)')  # ${settling_deg.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Burst settles in (s)')  # ${settling_time.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'DC removal (s)')  # ${dc_removal_time.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Spread of gains (dB)')  # ${spread_db.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Fading')  # ${fading.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Echoes')  # ${echoes.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Moving path (dB)')  # ${scatter_db.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Doppler spread (Hz)')  # ${doppler_hz.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Measured gains (.npz)')  # ${room}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Spur (dB)')  # ${spur_db.replace('\\n', ' ')}"

documentation: |
  Joins emulated radios: a gain, a phase, a delay and echoes for each node, noise, a DC offset, clipping and 12 bits. Time is virtual, so no throttle is needed and the host's load changes nothing.

  Link settings: the ID of a SumComp Link Settings variable.
  SNR: of one node on a data subcarrier, at the level that the weakest node can reach.
  Preset: Lab adds what radios like a B210 and a room with people do. Busy has those radios in a harder room, whose links are unequal, vary in bursts and follow the carrier. A field that is None takes the preset's value, and float('-inf') switches off one in decibels.
  Phase walk: rms. None is 0.1 with a shared clock; without one 1.5, or 0.6 in the lab.
  Crystal error: the most by which a free-running radio is off.
  Host latency: a burst that is handed over later than this before its time is dropped.
  Keep to the wall clock: for a GUI.
  Radios: each figure is for every chain. Drift and synthesizers are drawn within plus or minus theirs. Saturation is the amplitude of a soft limiter, and settling (30e-6 if None) and DC removal are time constants.
  Room: the gains lie evenly over the spread. Fading is 'none' or 'rayleigh'. Echoes is True for two, False, or 'indoor' for those of a room, which Busy and measured gains have. The moving path is against the direct one, and the spur against one node's whole signal.
  Measured gains: a file that plays in place of the moving path, whose two fields must then be None. It holds gain (complex, links by samples, with a mean of 1), rate and carrier (in Hz).

file_format: 1
