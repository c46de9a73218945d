#include "radio.h"

#include <uhd/exception.hpp>

#include <cmath>

namespace gr::sumcomp::virtual_usrp {
namespace {

constexpr double most_ppm = 2, most_miss_hz = 2, lock_time = 0.2;
/// On a reference, a radio's phase walks by this share of what it does on its own crystal.
constexpr double locked_walk = 1.0 / 6;

std::optional<double> number(const uhd::device_addr_t& address, const std::string& key,
                             double least, double most)
{
    if (!address.has_key(key))
        return {};
    const double value = address.cast<double>(key, NAN);
    if (!(value >= least && value <= most))
        throw uhd::value_error(key + " must be from " + std::to_string(int64_t(least)) + " to " +
                               std::to_string(int64_t(most)) + ", not " + address[key]);
    return value;
}

uint64_t hash_of(const std::string& text)
{
    uint64_t hash = 0;
    for (const unsigned char letter : text)
        hash = uint64_t(uniform(hash, letter) * 0x1p53);
    return hash;
}

} // namespace

options::options(const uhd::device_addr_t& address)
    : serial(address.get("serial", "")),
      air_path(address.get("air", "")),
      loss_db(number(address, "loss", -35, 100).value_or(0)),
      walk_deg(number(address, "walk", 0, 90).value_or(0.4)),
      master_clock_rate(number(address, "master_clock_rate", 1e6, 1e9).value_or(0)),
      ppm(number(address, "ppm", -25, 25)),
      miss_hz(number(address, "miss", -1e5, 1e5)),
      has_pps(address.get("pps", "") != "none"),
      has_reference(address.get("reference", "") != "none"),
      receive_frames(int(number(address, "num_recv_frames", 2, 256).value_or(32)))
{
}

radio::radio(const uhd::device_addr_t& address)
    : given(address), medium(given.air_path), seed(hash_of(given.serial))
{
    set_clock_source("internal");
    set_time_now(uhd::time_spec_t(uniform(seed, 1)));
}

radio::lock radio::up_to_date()
{
    lock held(d_mutex);
    if (d_at_next_pps && medium.now() >= d_at_next_pps->first) {
        set_time(d_at_next_pps->first, d_at_next_pps->second);
        d_at_next_pps.reset();
    }
    return held;
}

void radio::publish()
{
    for (size_t channel = 0; channel < air::channels; ++channel)
        medium.own(channel).describe({ d_clocks[tx], given.loss_db, medium.radio() });
}

radio::chain radio::chain_of(direction way, size_t channel)
{
    const lock held = up_to_date();
    return { d_clocks[way], d_gains[way].at(channel) };
}

double radio::set_rate(double rate)
{
    const lock held = up_to_date();
    rate = std::clamp(rate, 1e5, 61.44e6);
    if (const double master = given.master_clock_rate)
        rate = master / std::max(std::round(master / rate), 1.0);
    for (oscillator& clock : d_clocks)
        clock.sample_rate = rate;
    publish();
    return rate;
}

double radio::tune(direction way, double frequency)
{
    const lock held = up_to_date();
    const double miss = given.miss_hz.value_or((2 * uniform(seed, 2 + way) - 1) * most_miss_hz);
    d_clocks[way].carrier = std::clamp(frequency, 70e6, 6e9) + miss;
    d_clocks[way].turns = uniform(seed, 100 + d_tunings++);
    publish();
    return d_clocks[way].carrier;
}

double radio::set_gain(direction way, size_t channel, double gain_db)
{
    const lock held = up_to_date();
    return d_gains[way].at(channel) = gain_db;
}

void radio::set_clock_source(const std::string& source)
{
    const lock held = up_to_date();
    const double t = medium.now();
    const auto before = device_time(t);
    const bool locks = source != "internal" && given.has_reference;
    d_locked_from = locks ? std::min(d_locked_from, t + lock_time) : INFINITY;
    const double turns = given.walk_deg / 360 * (locks ? locked_walk : 1);
    for (oscillator& clock : d_clocks) {
        clock.error = locks ? 0 : given.ppm.value_or((2 * uniform(seed, 0) - 1) * most_ppm) * 1e-6;
        clock.walk = turns * turns / 0.01;
        clock.seed = seed + uint64_t(medium.radio());
    }
    set_time(t, before);
}

void radio::set_time_source(const std::string& source)
{
    const lock held = up_to_date();
    d_external_pps = source == "external" || source == "gpsdo";
}

bool radio::reference_is_locked()
{
    const lock held = up_to_date();
    return medium.now() >= d_locked_from;
}

uhd::time_spec_t radio::device_time(double t) const
{
    return { d_seconds, d_clocks[rx].tick(t) / d_clocks[rx].sample_rate };
}

void radio::set_time(double t, const uhd::time_spec_t& time)
{
    const double offset = time.get_frac_secs() - t * (1 + d_clocks[rx].error);
    d_seconds = time.get_full_secs() + int64_t(std::floor(offset));
    for (oscillator& clock : d_clocks)
        clock.fraction = offset - std::floor(offset);
    for (size_t channel = 0; channel < air::channels; ++channel)
        medium.own(channel).silence();
    publish();
}

uhd::time_spec_t radio::time_now()
{
    const lock held = up_to_date();
    return device_time(medium.now());
}

uhd::time_spec_t radio::time_last_pps()
{
    const lock held = up_to_date();
    return sees_pps() ? device_time(std::floor(medium.now())) : uhd::time_spec_t();
}

void radio::set_time_now(const uhd::time_spec_t& time)
{
    const lock held = up_to_date();
    set_time(medium.now(), time);
}

void radio::set_time_next_pps(const uhd::time_spec_t& time)
{
    const lock held = up_to_date();
    if (sees_pps())
        d_at_next_pps = { std::floor(medium.now()) + 1, time };
}

int64_t radio::tick_at(const uhd::time_spec_t& time)
{
    const lock held = up_to_date();
    const double seconds = double(time.get_full_secs() - d_seconds) + time.get_frac_secs();
    return std::llround(std::clamp(seconds * d_clocks[rx].sample_rate, -1e18, 1e18));
}

uhd::time_spec_t radio::time_at(int64_t tick)
{
    const lock held = up_to_date();
    return uhd::time_spec_t(d_seconds, 0.0) +
           uhd::time_spec_t::from_ticks(tick, d_clocks[rx].sample_rate);
}

} // namespace gr::sumcomp::virtual_usrp
