#pragma once

#include <complex>
#include <cstdint>
#include <string>
#include <vector>

namespace gr::sumcomp {

/// What the multiple-access channel does beside adding symbols and noise.
struct channel_options {
    std::vector<std::complex<float>> gains; ///< one for each node; none means all 1
    std::string fading = "none";            ///< none, rayleigh or rician; multiplies the gains
    double rician_factor = 10.0;            ///< direct power over scattered power
    std::string inversion = "none";         ///< none, plain or truncated
    double power_limit = 10.0;    ///< truncated: a node that needs more than this stays silent
    double estimate_error = 0.0;  ///< rms error of the gain that a node inverts
    double phase_error_deg = 0.0; ///< rms, Gaussian, independent between nodes
    int64_t coherence = 1;        ///< symbols between two draws of all these; 0 draws once
    double symbol_energy = 1.0;   ///< the Es in Es/N0
    int antennas = 1; ///< each fades by itself, and the nodes invert their best combination
};

} // namespace gr::sumcomp
