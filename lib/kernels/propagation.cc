#include "propagation.h"

#include "loops.h"

#include <volk/volk.h>

#include <array>
#include <cmath>

namespace gr::sumcomp::kernel {
namespace {

constexpr int size = path_filter::fft_size, hop = size - 2 * path_filter::spill;

float frequency(int bin) { return float(bin < size / 2 ? bin : bin - size) / size; }

} // namespace

path_filter::path_filter() : d_forward(size), d_inverse(size) {}

void path_filter::apply(const sample* in, size_t n, const sample* response, double delay,
                        double stretch, sample* out)
{
    std::array<sample, size> delayed;
    const auto length = ptrdiff_t(n) + 2 * spill;
    for (ptrdiff_t first = 0; first < length; first += hop) {
        const double exact = delay + stretch * double(first + hop / 2 - spill);
        const auto whole = ptrdiff_t(std::lround(exact)), from = first - 2 * spill - whole;
        if (first == 0 || stretch != 0) {
            for (int bin = 0; bin < size; ++bin)
                delayed[bin] = -frequency(bin) * float(exact - double(whole));
            active_loops().to_phasors(floats(delayed.data()), size);
            volk_32fc_x2_multiply_32fc(delayed.data(), delayed.data(), response, size);
            active_loops().scale(floats(delayed.data()), size, 1.0f / size, 0);
        }
        std::fill_n(d_forward.get_inbuf(), size, sample());
        const auto low = std::max<ptrdiff_t>(from, 0), high = std::min<ptrdiff_t>(from + size, n);
        if (low < high)
            std::copy(in + low, in + high, d_forward.get_inbuf() + (low - from));
        d_forward.execute();
        sample* spectrum = d_inverse.get_inbuf();
        volk_32fc_x2_multiply_32fc(spectrum, d_forward.get_outbuf(), delayed.data(), size);
        d_inverse.execute();
        const auto count = std::min<ptrdiff_t>(hop, length - first);
        const sample* result = d_inverse.get_outbuf() + spill;
        std::copy_n(result, count, out + first);
        if (stretch == 0)
            continue;
        // Within a block the delay changes by a small part of a sample: the derivative covers it.
        for (int bin = 0; bin < size; ++bin)
            spectrum[bin] = sample(spectrum[bin].imag(), -spectrum[bin].real()) *
                            (float(2 * M_PI) * frequency(bin));
        d_inverse.execute();
        for (int i = 0; i < count; ++i)
            out[first + i] += result[i] * (float(stretch) * float(i - hop / 2));
    }
}

void add_with_gain(const sample* in, size_t n, const std::complex<double>* log_gain, size_t step,
                   size_t offset, sample* total)
{
    constexpr double per_turn = 1 / (2 * M_PI);
    std::vector<sample> gains(step);
    for (size_t done = 0; done < n; ++log_gain, offset = 0) {
        const int count = int(std::min(step - offset, n - done)), skip = int(offset);
        const auto slope = (log_gain[1] - log_gain[0]) / double(step);
        const double turns = log_gain[0].imag() * per_turn;
        const float first = float(turns - std::floor(turns)), rate = float(slope.imag() * per_turn);
        for (int i = 0; i < count; ++i)
            gains[i] = first + rate * float(skip + i);
        active_loops().to_phasors(floats(gains.data()), count);
        volk_32fc_x2_multiply_32fc(gains.data(), gains.data(), in + done, count);
        const float amplitude = float(std::exp(log_gain[0].real())), growth = float(slope.real());
        for (int i = 0; i < count; ++i)
            total[done + i] += gains[i] * (amplitude * (1 + growth * float(skip + i)));
        done += count;
    }
}

} // namespace gr::sumcomp::kernel
