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

/// Limits I and Q to +-peak. Returns the energy that was cut off, which is infinite for NaN.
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

} // namespace

ofdm::carriers ofdm::ramp(double delay)
{
    carriers values;
    const auto step = std::polar(1.0, -2 * M_PI * delay / fft_size);
    for (const int first : { 0, half }) {
        auto value = std::polar(1.0, -2 * M_PI * delay * bin(first) / fft_size);
        for (int i = first; i < first + half; ++i, value *= step)
            values[i] = sample(value);
    }
    return values;
}

void ofdm::multiply(carriers& values, const sample* by)
{
    volk_32fc_x2_multiply_32fc(values.data(), values.data(), by, num_carriers);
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

void ofdm::begin(const motion& moved, int first, int count, const sample* precoder, float peak)
{
    d_motion = moved, d_symbol = first, d_peak = peak;
    const double middle = (first + count / 2.0) * symbol_length;
    set_frequency((moved.log_gain[1] + 2 * middle * moved.log_gain[2]).imag() / (2 * M_PI));
    d_weights = ramp(moved.delay + moved.drift * (double(first) * symbol_length + centre));
    d_drift_step = ramp(moved.drift * symbol_length);
    if (precoder)
        multiply(d_weights, precoder);
}

double ofdm::send(carriers& values, sample* out)
{
    // The gain is exact at the symbol's centre; the run's mean frequency carries it from there.
    const double t = double(d_symbol++) * symbol_length + centre;
    const auto& log_gain = d_motion.log_gain;
    const auto gain = std::exp(log_gain[0] + t * (log_gain[1] + t * log_gain[2]) -
                               std::complex<double>(0, 2 * M_PI * d_frequency * centre));
    active_loops().scale(floats(values.data()), num_carriers, float(gain.real() * unitary),
                         float(gain.imag() * unitary));
    sample* bins = d_inverse.get_inbuf();
    volk_32fc_x2_multiply_32fc(bins + lower_bin, values.data(), d_weights.data(), half);
    volk_32fc_x2_multiply_32fc(bins + upper_bin, &values[half], &d_weights[half], half);
    if (d_motion.drift != 0)
        multiply(d_weights, d_drift_step.data());

    d_inverse.execute();
    const sample* body = d_inverse.get_outbuf();
    if (d_frequency == 0) {
        std::copy_n(body, fft_size, std::copy_n(body + fft_size - prefix, prefix, out));
    } else {
        volk_32fc_x2_multiply_32fc(out, body + fft_size - prefix, d_rotation.data(), prefix);
        volk_32fc_x2_multiply_32fc(out + prefix, body, &d_rotation[prefix], fft_size);
    }
    return clip(out, symbol_length, d_peak);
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

} // namespace gr::sumcomp::kernel
