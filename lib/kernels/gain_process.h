#pragma once

#include <complex>
#include <vector>

namespace gr::sumcomp::kernel {

/**
 * The logarithm of a node's gain, as a Gaussian process in both directions of its link.
 *
 * link/estimation/prediction.py states the model, and chooses these sizes of its terms.
 */
struct gain_process {
    double scatter;      ///< over the direct power
    double doppler;      ///< in Hz
    double walk;         ///< of the phase, in rad^2 a second
    double wander;       ///< of the frequency, in rad^2 / s^3
    double independence; ///< the share of the scatter that differs between the directions
    bool drifts;         ///< locked oscillators do not

    struct point {
        double time;   ///< in seconds from now, where the walks start
        int direction; ///< +1 for the uplink and -1 for the downlink
        int segment;   ///< points between two jumps have one constant
    };

    struct fit {
        double log_likelihood;
        /// By how much each observation differs from what the earlier ones predict, and by how
        /// much it may be expected to. The real part is for the amplitude, and the other the phase.
        std::vector<std::complex<double>> surprises, deviations;
        std::vector<std::complex<double>> predictions;
    };

    /// The first points have been observed, with these values and variances of each part. The
    /// others are predicted, by a Wiener filter.
    fit condition(const std::vector<point>& points, const std::vector<std::complex<double>>& values,
                  const std::vector<double>& variances) const;
};

} // namespace gr::sumcomp::kernel
