#pragma once

#include "buffers.h"

#include <gnuradio/fft/fft.h>

#include <array>
#include <cstdint>

namespace gr::sumcomp::kernel {

/// How a sender moves a burst in time, phase and amplitude. t counts samples from its start.
struct motion {
    double delay = 0, drift = 0; ///< the burst is delayed by delay + drift * t samples
    /// Its complex gain is exp(log_gain[0] + log_gain[1] * t + log_gain[2] * t^2).
    std::array<std::complex<double>, 3> log_gain{};
};

/// OFDM symbols to samples and back. Both directions keep the energy. Not thread-safe.
class ofdm
{
public:
    static constexpr int fft_size = 256, prefix = 32, symbol_length = fft_size + prefix;
    /// Bins -101 to -2 and 2 to 101, which leaves room around a receiver's DC offset.
    static constexpr int num_carriers = 200;
    /// The FFT window starts this far into the prefix: arrivals from -12 to +20 samples fit.
    static constexpr int backoff = 12;
    /// The middle of that window: the moment at which a symbol measures the channel.
    static constexpr int centre = prefix - backoff + fft_size / 2;

    using carriers = std::array<sample, num_carriers>;

    static int bin(int carrier) { return carrier - 101 + (carrier >= 100 ? 3 : 0); }
    /// Unit phasors for one symbol of the frame with this key.
    static const sample* scrambler(uint64_t key, int symbol);
    static void multiply(carriers& values, const sample* by);
    /// What multiplies the carriers to delay a symbol by so many samples.
    static carriers ramp(double delay);

    ofdm();

    /// Starts a run of `count` symbols, the first of which is symbol `first` of its burst.
    /// Each will be multiplied by the precoder, if there is one, and limited to +-peak.
    void begin(const motion& moved, int first, int count, const sample* precoder, float peak);
    /// Sends the run's next symbol, and spends `values`. Returns the energy that was cut off.
    double send(carriers& values, sample* out);

    /// From here on, symbols arrive this far off the carrier (cycles per sample).
    /// The phase starts anew at each symbol's first sample.
    void set_frequency(double frequency);
    void demodulate(const sample* in, sample* values);

private:
    fft::fft_complex_rev d_inverse;
    fft::fft_complex_fwd d_forward;
    double d_frequency = 0;
    std::array<sample, symbol_length> d_rotation;

    motion d_motion;
    int d_symbol = 0;
    float d_peak = 0;
    carriers d_weights, d_drift_step;
};

} // namespace gr::sumcomp::kernel
