#pragma once

#include <uhd/types/device_addr.hpp>
#include <uhd/types/ranges.hpp>

#include <array>
#include <optional>
#include <string>
#include <vector>

namespace gr::sumcomp::virtual_usrp {

enum direction { rx, tx };

/// What tells one model of USRP from another, by UHD's source and manual.
struct product {
    std::string name;
    std::array<std::string, 2> front_ends; ///< their names on daughterboard A
    uhd::meta_range_t frequencies;
    std::array<uhd::meta_range_t, 2> gains; ///< by direction
    /// In Hz, with the usual one first. Empty if any will do, and one is picked to suit the rate.
    std::vector<double> master_clocks;
    int half_bands; ///< filters that each halve the rate; a CIC filter does the rest
    /// Whether both channels share one data port to the radio chip. They must then be used alike
    /// in the two directions, and a change in their use sets the time anew.
    bool shares_data_port;
    /// Whether it finds a packet late only after the upconverter. Dropping the packet then takes as
    /// long as sending it, so the packets behind it stay just as late.
    bool drops_slowly;
};

/// What the device address says. docs/virtual-usrp.md explains each.
struct options {
    explicit options(const uhd::device_addr_t& address);

    const product& model;
    std::string serial, air_path, rx_port, unplugged;
    double loss_db, walk_deg, scatter_db, round_trip, gps_lock_time;
    double settling_deg, settling_time;
    std::optional<double> master_clock_rate, ppm, drift_ppb, miss_hz;
    bool has_pps, has_reference;
    int receive_frames, send_frames;
};

} // namespace gr::sumcomp::virtual_usrp
