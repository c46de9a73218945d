# What a saved flowgraph may name: each block's parameters, and the options of its menus.
sumcomp_air: [settings, snr_db, preset=, preset=lab, seed, walk_deg, ppm, latency, frequency, radio_delay,
  real_time=True, real_time=False, drift_ppb, synthesizer_hz, droop_db, image_db, worst_image_db,
  leak_dbfs, saturation, settling_deg, dc_removal_time, spread_db, fading, echoes, scatter_db, doppler_hz,
  spur_db]
sumcomp_code: [family=qam, family=pam, family=hexagonal, family=ring_code, order, q1, q2, rho, points,
  shift, scale]
sumcomp_decoder: [code, num_nodes]
sumcomp_emulated_sink: [air, radio, length_tag]
sumcomp_emulated_source: [air, radio, channels]
sumcomp_encoder: [code]
sumcomp_function: [kind=sum, kind=mean, kind=weighted_mean, kind=product, kind=geometric_mean, kind=harmonic_mean,
  kind=square_sum, kind=euclidean_norm, kind=soft_max, kind=soft_min, kind=majority, kind=custom,
  low, high, integers=False, integers=True, weights, sharpness, phi, psi]
sumcomp_grant_publisher: [address, keys]
sumcomp_grant_subscriber: [address, keys]
sumcomp_link_monitor: [points, gui_hint]
sumcomp_link_node: [settings, node, pre_equalize=True, pre_equalize=False]
sumcomp_link_server: [settings, num_rounds, record, seed]
sumcomp_link_settings: [num_nodes, code, words, clock=shared, clock=free, sample_rate, antennas, payload_symbols,
  round_length, lead_time, feedback_time, peak, resends, min_nodes, live=True, live=False]
sumcomp_mac_channel: [num_nodes, snr_db, seed, vector=False, vector=True, phase_error_deg, gains,
  fading=none, fading=rayleigh, fading=rician, rician_factor, inversion=none, inversion=plain, inversion=truncated,
  power_limit, antennas, estimate_error, coherence, symbol_energy]
sumcomp_postprocessor: [function, code, num_nodes]
sumcomp_preprocessor: [function, code, node]
sumcomp_receiver: [function, code, num_nodes, decision=hard, decision=soft, soft_snr_db, prior]
sumcomp_ring_quantizer: [code, num_nodes]
sumcomp_rival: [kind=Analog, kind=Orthogonal, kind=ChannelComp, num_nodes, function, dimensions=1,
  dimensions=2, code, target, values, symmetric=True, symmetric=False]
sumcomp_rival_receiver: [scheme]
sumcomp_rival_transmitter: [scheme, node]
sumcomp_transmitter: [function, code, node]
sumcomp_word_decoder: [words, num_nodes, function, wide=False, wide=True, length_tag]
sumcomp_word_decoder_pdu: [words, num_nodes, function, length]
sumcomp_word_encoder: [words, function, node, stochastic=True, stochastic=False, seed, length_tag]
sumcomp_word_encoder_pdu: [words, function, node, stochastic=True, stochastic=False, seed]
sumcomp_word_format: [code, bits, signed=True, signed=False, fec=True, fec='ldpc', fec='ldpc-1/2',
  fec='ldpc-2/3', fec='ldpc-7/8', fec=False, check=True, check=False, block_words]
