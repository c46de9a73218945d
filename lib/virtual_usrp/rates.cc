#include "rates.h"

#include <cmath>

namespace gr::sumcomp::virtual_usrp {
namespace {

constexpr double fastest_master_clock = 61.44e6; // for one channel
constexpr int largest_cic = 128, cic_order = 4;

} // namespace

double automatic_master_clock(double sample_rate, size_t channels)
{
    const double room = fastest_master_clock / double(channels) / sample_rate;
    return room < 4 ? sample_rate : sample_rate * std::exp2(std::floor(std::log2(room)));
}

int nearest_decimation(const product& model, double wanted)
{
    int step = 1;
    for (int used = 0; used < model.half_bands && wanted > largest_cic * step; ++used)
        step *= 2;
    return step * std::clamp(int(std::lround(wanted / step)), 1, largest_cic);
}

decimator::decimator(const product& model, int ratio) : cic(ratio)
{
    for (; half_bands < model.half_bands && cic % 2 == 0; cic /= 2)
        ++half_bands;
}

double decimator::response(double frequency) const
{
    const double x = M_PI * frequency / (1 << half_bands);
    return x == 0 ? 1 : std::pow(std::sin(x) / (cic * std::sin(x / cic)), cic_order);
}

std::array<float, droop_taps> droop_filter(const decimator& sender, const decimator& listener)
{
    constexpr int points = 64; // of the response, from 0 to half the rate
    std::array<float, droop_taps> taps{};
    for (int point = 0; point < points; ++point) {
        const double frequency = (point + 0.5) / (2 * points);
        const double both = sender.response(frequency) * listener.response(frequency);
        for (int tap = 0; tap < droop_taps; ++tap)
            taps[tap] +=
                float(both * std::cos(2 * M_PI * frequency * (tap - droop_taps / 2)) / points);
    }
    return taps;
}

} // namespace gr::sumcomp::virtual_usrp
