#pragma once

// From the master clock down to the sample rate, and what that does to the band.

#include "options.h"

namespace gr::sumcomp::virtual_usrp {

/// What a B210 picks if it is left to: the rate times the largest power of 2 that it can run at.
double automatic_master_clock(double sample_rate, size_t channels);

/// The ratio of master clock to sample rate that the filters can make, nearest to the wanted one.
int nearest_decimation(const product& model, double wanted);

/// What the CIC filter takes off the ratio, when the half-band filters have had all they can.
struct decimator {
    int half_bands = 0, cic = 1;

    decimator() = default;
    decimator(const product& model, int ratio);
    /// Its amplitude at a frequency in cycles per sample. The half-band filters count as flat.
    double response(double frequency) const;
    bool operator==(const decimator& other) const
    {
        return half_bands == other.half_bands && cic == other.cic;
    }
};

inline constexpr int droop_taps = 11; ///< which follow the response within 0.5 dB on the carriers

/// A symmetric filter with the response of a transmitter's chain and a receiver's together.
std::array<float, droop_taps> droop_filter(const decimator& sender, const decimator& listener);

} // namespace gr::sumcomp::virtual_usrp
