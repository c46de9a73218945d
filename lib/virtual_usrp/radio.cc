#include "radio.h"

#include <uhd/exception.hpp>

#include <cmath>
#include <thread>

namespace gr::sumcomp::virtual_usrp {
namespace {

constexpr double most_ppm = 2, most_drift_ppb = 25, most_miss_hz = 2, lock_time = 0.2;
/// On a reference, a radio's phase walks by this share of what it does on its own crystal.
constexpr double locked_walk = 1.0 / 6;
constexpr double first_master_clock = 32e6; // of a B210
constexpr double full_power_dbm = 20;       // at the highest transmit gain
constexpr double full_scale_dbm = -5;       // at a receive gain of 0
constexpr double open_port_loss_db = 60;    // what still leaks in or out without an antenna
/// A B210's receiver turns the phase by half a turn from this gain on. That was measured by the
/// Techtile testbed (NI-B210-Sync). The smaller turn at each gain, either way, is our own guess.
constexpr double inverting_gain_db = 34, most_turn_deg = 15;

uint64_t hash_of(const std::string& text)
{
    uint64_t hash = 0;
    for (const unsigned char letter : text)
        hash = uint64_t(uniform(hash, letter) * 0x1p53);
    return hash;
}

/// From -1 to 1.
double either_way(uint64_t seed, uint64_t index) { return 2 * uniform(seed, index) - 1; }

double master_clock_at_first(const options& given)
{
    const auto& clocks = given.model.master_clocks;
    return given.master_clock_rate.value_or(clocks.empty() ? first_master_clock : clocks.front());
}

} // namespace

radio::radio(const uhd::device_addr_t& address)
    : given(address),
      medium(given.air_path),
      seed(hash_of(given.serial)),
      d_master_clock(master_clock_at_first(given)),
      d_gps_locked_from(medium.now() + given.gps_lock_time)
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

chain radio::current_chain(direction way, size_t front_end) const
{
    const bool has_antenna = "A:" + given.model.front_ends.at(front_end) != given.unplugged &&
                             (way == tx || d_receive_ports[front_end] == given.rx_port);
    return { d_clocks[way],
             d_gains[way][front_end],
             d_decimator,
             given.loss_db,
             has_antenna ? 0 : open_port_loss_db,
             given.scatter_db,
             medium.radio(),
             seed + front_end };
}

void radio::publish()
{
    for (size_t front_end = 0; front_end < air::channels; ++front_end)
        medium.own(front_end).describe(current_chain(tx, front_end));
}

oscillator radio::clock()
{
    const lock held = up_to_date();
    return d_clocks[rx];
}

chain radio::chain_of(direction way, size_t front_end)
{
    const lock held = up_to_date();
    return current_chain(way, front_end);
}

double radio::master_clock()
{
    const lock held = up_to_date();
    return d_master_clock;
}

double radio::set_rate(double rate)
{
    const lock held = up_to_date();
    apply_rate(rate, std::max({ size_t(1), d_channels_in_use[rx], d_channels_in_use[tx] }));
    return d_clocks[rx].sample_rate;
}

void radio::apply_rate(double rate, size_t channels)
{
    if (given.model.master_clocks.empty() && !given.master_clock_rate) {
        // The time is a count of master clock cycles, so at another clock it reads otherwise.
        const double picked = automatic_master_clock(rate, channels), t = medium.now();
        if (picked != d_master_clock)
            set_time(t, device_time(t).get_real_secs() * d_master_clock / picked);
        d_master_clock = picked;
    }
    const int ratio = nearest_decimation(given.model, d_master_clock / rate);
    d_decimator = { given.model, ratio };
    for (oscillator& clock : d_clocks)
        clock.sample_rate = d_master_clock / ratio;
    publish();
}

void radio::set_front_ends(direction way, std::vector<size_t> front_ends)
{
    const lock held = up_to_date();
    d_front_ends[way] = std::move(front_ends);
}

std::vector<size_t> radio::claim(direction way, const std::vector<size_t>& channels)
{
    const lock held = up_to_date();
    std::vector<size_t> front_ends;
    for (const size_t channel : channels) {
        if (channel >= d_front_ends[way].size())
            throw uhd::value_error("the virtual USRP has no channel " + std::to_string(channel));
        front_ends.push_back(d_front_ends[way][channel]);
    }
    const size_t opposite = d_channels_in_use[way == rx ? tx : rx];
    if (given.model.shares_data_port && channels.size() + opposite == 3)
        throw uhd::runtime_error("a B210 cannot stream two channels one way and one the other");
    apply_rate(d_clocks[rx].sample_rate, channels.size());
    if (given.model.shares_data_port && channels.size() == 2 && opposite != 2) {
        // The driver reads the time and sets it again, which loses a round trip.
        const double t = medium.now();
        set_time(t, device_time(t - given.round_trip));
    }
    d_channels_in_use[way] = channels.size();
    return front_ends;
}

void radio::release(direction way)
{
    const lock held = up_to_date();
    d_channels_in_use[way] = 0;
}

double radio::tune(direction way, double frequency)
{
    const lock held = up_to_date();
    const double miss = given.miss_hz.value_or(either_way(seed, 2 + way) * most_miss_hz);
    d_clocks[way].carrier = frequency + miss;
    d_clocks[way].turns = uniform(seed, 100 + d_tunings++);
    publish();
    return d_clocks[way].carrier;
}

double radio::set_gain(direction way, size_t front_end, double gain_db)
{
    const double db = way == rx ? gain_db - full_scale_dbm
                                : gain_db - given.model.gains[tx].stop() + full_power_dbm;
    const auto setting = uint64_t(4 * gain_db) << 16 | front_end << 1 | way;
    const double degrees = most_turn_deg * either_way(~seed, setting) +
                           (way == rx && gain_db >= inverting_gain_db ? 180 : 0);
    const lock held = up_to_date();
    d_gains[way].at(front_end).change(
        medium.now(), sample(std::polar(std::pow(10.0, db / 20), degrees * M_PI / 180)));
    publish();
    return gain_db;
}

void radio::set_port(size_t front_end, const std::string& receive_port)
{
    const lock held = up_to_date();
    d_receive_ports.at(front_end) = receive_port;
}

void radio::set_clock_source(const std::string& source)
{
    const lock held = up_to_date();
    const double t = medium.now();
    const auto before = device_time(t);
    const bool locks = source == "gpsdo" || (source == "external" && given.has_reference);
    d_locked_from = locks ? std::min(d_locked_from, t + lock_time) : INFINITY;
    const double turns = given.walk_deg / 360 * (locks ? locked_walk : 1);
    const double ppm = given.ppm.value_or(either_way(seed, 0) * most_ppm);
    const double drift_ppb = given.drift_ppb.value_or(either_way(seed, 4) * most_drift_ppb);
    for (oscillator& clock : d_clocks) {
        clock.error = locks ? 0 : ppm * 1e-6;
        clock.drift = locks ? 0 : drift_ppb * 1e-9;
        clock.walk = turns * turns / 0.01;
        clock.seed = seed + uint64_t(medium.radio());
    }
    set_time(t, before);
}

void radio::set_time_source(const std::string& source)
{
    const lock held = up_to_date();
    d_time_source = source;
}

bool radio::reference_is_locked()
{
    const lock held = up_to_date();
    return medium.now() >= d_locked_from;
}

void radio::cross_the_cable() const
{
    std::this_thread::sleep_for(std::chrono::duration<double>(given.round_trip / 2));
}

uhd::time_spec_t radio::device_time(double t) const
{
    return { d_seconds, d_clocks[rx].tick(t) / d_clocks[rx].sample_rate };
}

void radio::set_time(double t, const uhd::time_spec_t& time)
{
    const double offset = time.get_frac_secs() - t - d_clocks[rx].gained(t);
    d_seconds = time.get_full_secs() + int64_t(std::floor(offset));
    for (oscillator& clock : d_clocks)
        clock.fraction = offset - std::floor(offset);
    for (size_t front_end = 0; front_end < air::channels; ++front_end)
        medium.own(front_end).silence();
    publish();
}

double radio::last_pps_edge() const
{
    // A radio's own pulses, and those of a GPSDO without a lock, are at a time of their own.
    const bool is_common =
        d_time_source == "external" || (d_time_source == "gpsdo" && gps_is_locked());
    const double offset = is_common ? 0 : uniform(seed, 5);
    return std::floor(medium.now() - offset) + offset;
}

uhd::time_spec_t radio::time_now()
{
    const lock held = up_to_date();
    return device_time(medium.now());
}

uhd::time_spec_t radio::time_last_pps()
{
    const lock held = up_to_date();
    return sees_pps() ? device_time(last_pps_edge()) : uhd::time_spec_t();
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
        d_at_next_pps = { last_pps_edge() + 1, time };
}

double radio::tick_at(const uhd::time_spec_t& time)
{
    const lock held = up_to_date();
    const double seconds = double(time.get_full_secs() - d_seconds) + time.get_frac_secs();
    return std::clamp(seconds * d_clocks[rx].sample_rate, -1e18, 1e18);
}

uhd::time_spec_t radio::time_at(int64_t tick, double fraction)
{
    const lock held = up_to_date();
    const double rate = d_clocks[rx].sample_rate;
    return uhd::time_spec_t(d_seconds, fraction / rate) + uhd::time_spec_t::from_ticks(tick, rate);
}

} // namespace gr::sumcomp::virtual_usrp
