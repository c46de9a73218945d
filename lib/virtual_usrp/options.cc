#include "options.h"

#include <uhd/exception.hpp>

#include <algorithm>
#include <cmath>
#include <sstream>

namespace gr::sumcomp::virtual_usrp {
namespace {

using range = uhd::meta_range_t;

const product& product_named(const std::string& name)
{
    static const product b210{ "B210",
                               { "A", "B" },
                               { 70e6, 6e9 },
                               { range(0, 76, 1), range(0, 89.75, 0.25) },
                               {},
                               2,
                               /*shares_data_port=*/true,
                               /*drops_slowly=*/false };
    static const product n310{ "N310",
                               { "0", "1" },
                               { 10e6, 6e9 },
                               { range(0, 75, 0.5), range(0, 65, 0.5) },
                               { 125e6, 122.88e6, 153.6e6 },
                               3,
                               /*shares_data_port=*/false,
                               /*drops_slowly=*/true };
    if (name != "b210" && name != "n310")
        throw uhd::value_error("model must be b210 or n310, not " + name);
    return name == "b210" ? b210 : n310;
}

std::optional<double> number(const uhd::device_addr_t& address, const std::string& key,
                             double least, double most)
{
    if (!address.has_key(key))
        return {};
    const double value = address.cast<double>(key, NAN);
    if (!(value >= least && value <= most)) {
        std::ostringstream text;
        text << key << " must be from " << least << " to " << most << ", not " << address[key];
        throw uhd::value_error(text.str());
    }
    return value;
}

/// As number(), but the word "none" stands for a value too.
double number_or_none(const uhd::device_addr_t& address, const std::string& key, double least,
                      double most, double usual, double none)
{
    return address.get(key, "") == "none" ? none
                                          : number(address, key, least, most).value_or(usual);
}

} // namespace

options::options(const uhd::device_addr_t& address)
    : model(product_named(address.get("model", "b210"))),
      serial(address.get("serial", "")),
      air_path(address.get("air", "")),
      rx_port(address.get("rx_port", "RX2")),
      unplugged(address.get("unplugged", "")),
      loss_db(number(address, "loss", -35, 100).value_or(0)),
      walk_deg(number(address, "walk", 0, 90).value_or(0.4)),
      scatter_db(number_or_none(address, "scatter", -100, 0, -20, -INFINITY)),
      round_trip(number(address, "round_trip", 0, 1).value_or(0.0005)),
      gps_lock_time(number_or_none(address, "gps", 0, 3600, 0, INFINITY)),
      settling_deg(number(address, "settling", 0, 180).value_or(5)),
      settling_time(number(address, "settling_time", 0, 1).value_or(30e-6)),
      master_clock_rate(number(address, "master_clock_rate", 1e6, 1e9)),
      ppm(number(address, "ppm", -25, 25)),
      drift_ppb(number(address, "drift", -1000, 1000)),
      miss_hz(number(address, "miss", -1e5, 1e5)),
      has_pps(address.get("pps", "") != "none"),
      has_reference(address.get("reference", "") != "none"),
      receive_frames(int(number(address, "num_recv_frames", 2, 256).value_or(16))),
      send_frames(int(number(address, "num_send_frames", 2, 256).value_or(6)))
{
    const auto& clocks = model.master_clocks;
    if (master_clock_rate && !clocks.empty() &&
        std::find(clocks.begin(), clocks.end(), *master_clock_rate) == clocks.end())
        throw uhd::value_error("an " + model.name + " has no master_clock_rate of " +
                               address["master_clock_rate"]);
}

} // namespace gr::sumcomp::virtual_usrp
