#include "ofdm.h"

#include "random.h"

#include <volk/volk.h>

#include <cmath>

namespace gr::sumcomp::kernel {
namespace {

constexpr int half = ofdm::num_carriers / 2, lower_bin = ofdm::fft_size - 101, upper_bin = 2;
constexpr float unitary = 1.0f / 16;
constexpr size_t scrambler_offsets = 1 << 12;

void scaled_copy(const sample* from, int n, sample* to)
{
    volk_32f_s32f_multiply_32f(floats(to), floats(from), unitary, 2 * n);
}

} // namespace

ofdm::carriers ofdm::ramp(double delay, double turns, double amplitude)
{
    carriers values;
    const auto step = std::polar(1.0, -2 * M_PI * delay / fft_size);
    for (const int first : { 0, half }) {
        auto value = std::polar(amplitude, 2 * M_PI * (turns - delay * bin(first) / fft_size));
        for (int i = first; i < first + half; ++i, value *= step)
            values[i] = sample(value);
    }
    return values;
}

const sample* ofdm::scrambler(uint64_t key, int symbol)
{
    static const std::vector<sample> table = [] {
        std::vector<sample> phasors;
        for (size_t i = 0; i < scrambler_offsets + num_carriers; ++i)
            phasors.emplace_back(float(mix(0, i) >> 40) * 0x1p-24f);
        generic_loops.to_phasors(floats(phasors.data()), phasors.size());
        return phasors;
    }();
    return &table[mix(key, uint64_t(symbol)) % scrambler_offsets];
}

ofdm::ofdm() : d_inverse(fft_size), d_forward(fft_size)
{
    std::fill_n(d_inverse.get_inbuf(), fft_size, sample());
}

void ofdm::set_frequency(double frequency)
{
    d_frequency = frequency;
    if (frequency == 0)
        return;
    for (int i = 0; i < symbol_length; ++i)
        d_rotation[i] = float(frequency * i);
    active_loops().to_phasors(floats(d_rotation.data()), symbol_length);
}

void ofdm::modulate(const sample* values, sample* out)
{
    scaled_copy(values, half, d_inverse.get_inbuf() + lower_bin);
    scaled_copy(values + half, half, d_inverse.get_inbuf() + upper_bin);
    d_inverse.execute();
    const sample* body = d_inverse.get_outbuf();
    std::copy_n(body + fft_size - prefix, prefix, out);
    std::copy_n(body, fft_size, out + prefix);
    if (d_frequency != 0)
        volk_32fc_x2_multiply_32fc(out, out, d_rotation.data(), symbol_length);
}

void ofdm::demodulate(const sample* in, sample* values)
{
    const auto take = [&](int from, int n, sample* to) {
        if (d_frequency != 0)
            volk_32fc_x2_multiply_conjugate_32fc(to, in + from, &d_rotation[from], n);
        else
            std::copy_n(in + from, n, to);
    };
    // The part from the prefix goes to the end, so that the backoff leaves no phase slope.
    take(prefix, fft_size - backoff, d_forward.get_inbuf());
    take(prefix - backoff, backoff, d_forward.get_inbuf() + fft_size - backoff);
    d_forward.execute();
    scaled_copy(d_forward.get_outbuf() + lower_bin, half, values);
    scaled_copy(d_forward.get_outbuf() + upper_bin, half, values + half);
}

double clip(sample* samples, size_t n, float peak)
{
    float* x = floats(samples);
    if (active_loops().count_beyond(x, 2 * n, peak) == 0)
        return 0;
    double lost = 0;
    for (size_t i = 0; i < 2 * n; ++i) {
        const float kept = std::isnan(x[i]) ? 0 : std::clamp(x[i], -peak, peak);
        lost += std::isnan(x[i]) ? INFINITY : double(x[i] - kept) * (x[i] - kept);
        x[i] = kept;
    }
    return lost;
}

} // namespace gr::sumcomp::kernel
