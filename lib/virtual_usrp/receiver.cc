#include "receiver.h"

#include "kernels/interpolation.h"
#include "kernels/random.h"

#include <cmath>

namespace gr::sumcomp::virtual_usrp {
namespace {

// The link budget, about that of a B210 with its radios a metre or two apart.
constexpr double usual_loss_db = 35;
constexpr double noise_dbm_per_hz = -174 + 5; // with the noise figure
constexpr double converter_noise_dbfs = -68;
constexpr double filter_delay = 50; // samples, from transmitter to receiver
constexpr double image_db = -35, dc_offset = 0.02, dc_removal_time = 0.0006;

constexpr double doppler_hz = 3; // of people who walk, at 915 MHz
constexpr int rays = 16;         // that make up the moving path; their sum is close to Gaussian

constexpr int taps = kernel::interpolation_taps + droop_taps - 1;
constexpr int centre = kernel::interpolation_centre + droop_taps / 2;
constexpr size_t stretch = 1024; // samples over which delay, phase and motion count as straight

double amplitude(double db) { return std::pow(10.0, db / 20); }

/// A moving path with Clarke's spectrum and unit power: rays from all sides, each with its shift.
std::complex<double> scatter(uint64_t path, double t)
{
    std::complex<double> total;
    for (int ray = 0; ray < rays; ++ray) {
        const double shift = doppler_hz * std::cos(M_PI * (ray + uniform(path, 10 + ray)) / rays);
        total += std::polar(1.0, 2 * M_PI * (shift * t + uniform(path, 10 + rays + ray)));
    }
    return total / std::sqrt(rays);
}

/// The gain of a path at one moment: its amplitude, and its phase in turns.
struct path_gain {
    double size, turns;
};

/// out[i] += in[i] times a gain that goes evenly from `first` to `last`.
void add_along_path(const sample* in, path_gain first, path_gain last, sample* out, size_t n)
{
    sample phasors[stretch];
    const auto phase = float(first.turns - std::floor(first.turns));
    const auto turn = float((last.turns - first.turns) / n);
    for (int i = 0; i < int(n); ++i)
        phasors[i] = phase + turn * float(i);
    kernel::active_loops().to_phasors(kernel::floats(phasors), n);
    const auto size = float(first.size), growth = float((last.size - first.size) / n);
    const float *x = kernel::floats(in), *turned = kernel::floats(phasors);
    float* y = kernel::floats(out);
    for (int i = 0; i < 2 * int(n); i += 2) { // on floats, which the compiler vectorizes
        const float scale = size + growth / 2 * float(i);
        y[i] += (x[i] * turned[i] - x[i + 1] * turned[i + 1]) * scale;
        y[i + 1] += (x[i] * turned[i + 1] + x[i + 1] * turned[i]) * scale;
    }
}

} // namespace

receiver::receiver(radio& owner, size_t front_end) : d_radio(owner), d_front_end(front_end)
{
    const auto any_phase = [&](double size, uint64_t index) {
        return sample(std::polar(size, 2 * M_PI * uniform(owner.seed, index + front_end)));
    };
    d_converter.image = any_phase(amplitude(image_db), 10);
    d_converter.dc_offset = d_converter.mean = any_phase(dc_offset, 12);
}

void receiver::hear(int64_t tick, double fraction, sample* out, size_t n)
{
    const chain own = d_radio.chain_of(rx, d_front_end);
    const double first_tick = double(tick) + fraction;
    std::fill_n(out, n, sample());
    for (int sender = 0; sender < air::max_radios * air::channels; ++sender)
        if (d_radio.medium.at(sender).owner != 0)
            kernel::in_batches(
                n,
                [&](size_t first, size_t count) {
                    add_path(sender, own, first_tick + double(first), out + first, count);
                },
                stretch);
    const double start = own.clock.time(first_tick);
    own.gain.apply(start, own.clock.time(first_tick + double(n)), out, n);

    const double thermal = amplitude(noise_dbm_per_hz) * std::abs(own.gain.at(start)) *
                           std::sqrt(own.clock.sample_rate);
    const double sigma = std::hypot(thermal, amplitude(converter_noise_dbfs)) / std::sqrt(2);
    kernel::active_loops().add_noise(kernel::stream_key(own.clock.seed, d_front_end),
                                     uint64_t(tick), float(sigma), kernel::floats(out), n);
    d_converter.dc_removal_time = float(dc_removal_time * own.clock.sample_rate);
    d_converter.apply(out, n);
}

const std::array<float, droop_taps>& receiver::droop_from(int sender, decimator theirs,
                                                          decimator own)
{
    droop& kept = d_droops[sender];
    if (!(kept.made_for == std::pair(theirs, own)))
        kept = { std::pair(theirs, own), droop_filter(theirs, own) };
    return kept.taps;
}

void receiver::add_path(int sender, const chain& own, double tick, sample* out, size_t n)
{
    const transmitter& source = d_radio.medium.at(sender);
    const chain theirs = source.described();
    const double rate = own.clock.sample_rate;
    const double offset = theirs.clock.frequency() - own.clock.frequency();
    if (theirs.clock.sample_rate != rate || !(std::abs(offset) < rate / 2))
        return;

    // A path's delay, phase and motion are the same both ways.
    const uint64_t path = theirs.seed + own.seed;
    const double delay = (filter_delay + 0.05 * uniform(path, 0)) / rate;
    const double start = own.clock.time(tick), end = own.clock.time(tick + double(n));
    const double position = theirs.clock.tick((start + end) / 2 - delay) - n / 2.0;
    const double whole = std::floor(position);
    sample sent[stretch + taps], arrived[stretch];
    if (!(std::abs(whole) < 1e18) || !source.read(int64_t(whole) - centre, sent, n + taps))
        return;

    const auto interpolator = kernel::interpolator(position - whole);
    const auto& droop = droop_from(sender, theirs.filters, own.filters);
    float filter[taps] = {};
    for (int i = 0; i < kernel::interpolation_taps; ++i)
        for (int j = 0; j < droop_taps; ++j)
            filter[i + j] += interpolator[i] * droop[j];
    kernel::correlate(sent, filter, taps, arrived, n);
    theirs.gain.apply(start, end, arrived, n);

    const double radios_db =
        theirs.radio == own.radio ? std::min(own.loss_db, 0.0) : theirs.loss_db + own.loss_db;
    const double size =
        amplitude(-usual_loss_db - radios_db - theirs.port_loss_db - own.port_loss_db);
    const double scattered = amplitude(std::min(theirs.scatter_db, own.scatter_db));
    const auto before = 1.0 + scattered * scatter(path, start);
    const auto after = 1.0 + scattered * scatter(path, end);
    const auto turns = [&](double t) {
        return offset * t + theirs.clock.phase(t) - own.clock.phase(t) + uniform(path, 1) +
               std::arg(before) / (2 * M_PI);
    };
    add_along_path(arrived, { size * std::abs(before), turns(start) },
                   { size * std::abs(after), turns(end) + std::arg(after / before) / (2 * M_PI) },
                   out, n);
}

} // namespace gr::sumcomp::virtual_usrp
