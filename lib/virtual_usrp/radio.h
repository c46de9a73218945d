#pragma once

#include "air.h"
#include "options.h"

#include <uhd/types/time_spec.hpp>

#include <array>
#include <mutex>
#include <optional>

namespace gr::sumcomp::virtual_usrp {

/// The settings and the clock of one virtual USRP. Any thread may call it.
class radio
{
public:
    static constexpr size_t packet_size = 2040; ///< samples, as on a B200

    explicit radio(const uhd::device_addr_t& address);

    const options given;
    air medium;
    const uint64_t seed;

    oscillator clock();
    chain chain_of(direction way, size_t front_end);
    double master_clock();
    /// Each of these returns what it has made of the request.
    double set_rate(double rate);
    double tune(direction way, double frequency);
    double set_gain(direction way, size_t front_end, double gain_db);

    void set_port(size_t front_end, const std::string& receive_port);
    /// Gives each channel its front end.
    void set_front_ends(direction way, std::vector<size_t> front_ends);
    /// For a new streamer. Returns the front ends of its channels.
    std::vector<size_t> claim(direction way, const std::vector<size_t>& channels);
    void release(direction way);

    void set_clock_source(const std::string& source);
    void set_time_source(const std::string& source);
    bool reference_is_locked();
    bool gps_is_locked() const { return medium.now() >= d_gps_locked_from; }

    /// Waits for as long as a message takes between the host and the radio, one way.
    void cross_the_cable() const;
    uhd::time_spec_t time_now();
    uhd::time_spec_t time_last_pps();
    void set_time_now(const uhd::time_spec_t& time);
    void set_time_next_pps(const uhd::time_spec_t& time);
    /// A tick is one sample of the device's time.
    double tick_at(const uhd::time_spec_t& time);
    uhd::time_spec_t time_at(int64_t tick, double fraction = 0);

private:
    using lock = std::unique_lock<std::mutex>;
    /// Also acts on a PPS edge that has passed since the last call.
    lock up_to_date();
    uhd::time_spec_t device_time(double t) const;
    void set_time(double t, const uhd::time_spec_t& time);
    void apply_rate(double rate, size_t channels);
    void publish();
    chain current_chain(direction way, size_t front_end) const;
    bool sees_pps() const { return given.has_pps || d_time_source != "external"; }
    double last_pps_edge() const;

    std::mutex d_mutex;
    std::array<oscillator, 2> d_clocks; // they differ only in carrier and phase
    std::array<std::array<gain_history, air::channels>, 2> d_gains;
    std::array<std::string, air::channels> d_receive_ports;
    std::array<std::vector<size_t>, 2> d_front_ends;
    std::array<size_t, 2> d_channels_in_use{}; // by the streamer of each direction
    double d_master_clock;
    decimator d_decimator;
    int64_t d_seconds = 0; // the device's time is this, plus a tick's over the sample rate
    uint64_t d_tunings = 0;
    std::string d_time_source;
    double d_locked_from = INFINITY;
    const double d_gps_locked_from;
    std::optional<std::pair<double, uhd::time_spec_t>> d_at_next_pps;
};

} // namespace gr::sumcomp::virtual_usrp
