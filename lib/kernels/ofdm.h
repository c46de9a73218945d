#pragma once

#include "buffers.h"

#include <gnuradio/fft/fft.h>

#include <array>

namespace gr::sumcomp::kernel {

/// One OFDM symbol to samples and back. Both directions keep the energy. Not thread-safe.
class ofdm
{
public:
    static constexpr int fft_size = 256, prefix = 32, symbol_length = fft_size + prefix;
    /// Bins -101 to -2 and 2 to 101, which leaves room around a receiver's DC offset.
    static constexpr int num_carriers = 200;
    /// The FFT window starts this far into the prefix: arrivals from -12 to +20 samples fit.
    static constexpr int backoff = 12;

    using carriers = std::array<sample, num_carriers>;

    static int bin(int carrier) { return carrier - 101 + (carrier >= 100 ? 3 : 0); }
    /// What multiplies the carriers to delay a symbol and turn it (samples; turns).
    static carriers ramp(double delay, double turns, double amplitude = 1);
    /// Unit phasors for one symbol of the frame with this key.
    static const sample* scrambler(uint64_t key, int symbol);

    ofdm();

    /// From here on, symbols leave and arrive this far off the carrier (cycles per sample).
    /// The phase starts anew at each symbol's first sample.
    void set_frequency(double frequency);
    void modulate(const sample* values, sample* out);
    void demodulate(const sample* in, sample* values);

private:
    fft::fft_complex_rev d_inverse;
    fft::fft_complex_fwd d_forward;
    double d_frequency = 0;
    std::array<sample, symbol_length> d_rotation;
};

/// Limits I and Q to +-peak. Returns the energy that was cut off.
double clip(sample* samples, size_t n, float peak);

} // namespace gr::sumcomp::kernel
