#include "receiver.h"

#include "kernels/interpolation.h"
#include "kernels/random.h"

#include <cmath>

namespace gr::sumcomp::virtual_usrp {
namespace {

// The link budget, about that of a B210 with its radios a metre or two apart.
constexpr double usual_loss_db = 35;
constexpr double full_scale_dbm = -5;         // at a gain of 0
constexpr double noise_dbm_per_hz = -174 + 5; // with the noise figure
constexpr double converter_noise_dbfs = -68;
constexpr double filter_delay = 50; // samples, from transmitter to receiver
constexpr double image_db = -35, dc_offset = 0.02, dc_removal_time = 0.0006;

constexpr int taps = kernel::interpolation_taps;
constexpr size_t stretch = 512; // samples over which delay and phase walk count as straight

double amplitude(double db) { return std::pow(10.0, db / 20); }

} // namespace

receiver::receiver(radio& owner, size_t channel) : d_radio(owner), d_channel(channel)
{
    const auto any_phase = [&](double size, uint64_t index) {
        return sample(std::polar(size, 2 * M_PI * uniform(owner.seed, index + channel)));
    };
    d_chain.image = any_phase(amplitude(image_db), 10);
    d_chain.dc_offset = d_chain.mean = any_phase(dc_offset, 12);
}

void receiver::hear(int64_t tick, sample* out, size_t n)
{
    const radio::chain own = d_radio.chain_of(rx, d_channel);
    std::fill_n(out, n, sample());
    for (int sender = 0; sender < air::max_radios * air::channels; ++sender)
        if (d_radio.medium.at(sender).owner != 0)
            kernel::in_batches(
                n,
                [&](size_t first, size_t count) {
                    add_path(sender, own, tick + int64_t(first), out + first, count);
                },
                stretch);

    const double thermal = amplitude(noise_dbm_per_hz + own.gain_db - full_scale_dbm) *
                           std::sqrt(own.clock.sample_rate);
    const double sigma = std::hypot(thermal, amplitude(converter_noise_dbfs)) / std::sqrt(2);
    kernel::active_loops().add_noise(kernel::stream_key(own.clock.seed, d_channel), uint64_t(tick),
                                     float(sigma), kernel::floats(out), n);
    d_chain.dc_removal_time = float(dc_removal_time * own.clock.sample_rate);
    d_chain.apply(out, n);
}

void receiver::add_path(int sender, const radio::chain& own, int64_t tick, sample* out, size_t n)
{
    const transmitter& source = d_radio.medium.at(sender);
    const auto [theirs, their_loss_db, their_radio] = source.described();
    const double rate = own.clock.sample_rate, offset = theirs.frequency() - own.clock.frequency();
    if (theirs.sample_rate != rate || !(std::abs(offset) < rate / 2))
        return;

    // A path's delay and phase are the same both ways.
    const int here = d_radio.medium.radio() * air::channels + int(d_channel);
    const auto path = uint64_t(std::min(here, sender) << 8 | std::max(here, sender));
    const double delay = (filter_delay + 0.05 * uniform(path, 0)) / rate;
    const double start = own.clock.time(double(tick)), end = own.clock.time(double(tick) + n);
    const double position = theirs.tick((start + end) / 2 - delay) - n / 2.0;
    const double whole = std::floor(position);
    sample sent[stretch + taps], arrived[stretch], phasors[stretch];
    if (!(std::abs(whole) < 1e18) || !source.read(int64_t(whole) - (taps / 2 - 1), sent, n + taps))
        return;
    kernel::correlate(sent, kernel::interpolator(position - whole).data(), taps, arrived, n);

    const auto turns = [&, &clock = theirs](double t) {
        return offset * t + clock.phase(t) - own.clock.phase(t) + uniform(path, 1);
    };
    const double first = turns(start);
    const auto phase = float(first - std::floor(first)), step = float((turns(end) - first) / n);
    for (size_t i = 0; i < n; ++i)
        phasors[i] = phase + step * float(i);
    kernel::active_loops().to_phasors(kernel::floats(phasors), n);

    const bool itself = their_radio == d_radio.medium.radio();
    const double loss_db = usual_loss_db + (itself ? std::min(their_loss_db, 0.0)
                                                   : their_loss_db + d_radio.given.loss_db);
    const auto gain = float(amplitude(own.gain_db - full_scale_dbm - loss_db));
    for (size_t i = 0; i < n; ++i) {
        const sample x = arrived[i], turn = phasors[i] * gain;
        out[i] += sample(x.real() * turn.real() - x.imag() * turn.imag(),
                         x.real() * turn.imag() + x.imag() * turn.real());
    }
}

} // namespace gr::sumcomp::virtual_usrp
