// The virtual USRP as UHD sees it: a device of the type "sumcomp", with the property tree of a
// B210 or an N310.
//
// It has these quirks of a real one, by the source of UHD 4.3:
// - A gain acts on whatever is passing the antenna, even on a queued burst, and turns its phase.
// - A B210 picks its master clock anew for two channels, and then sets its time anew. It cannot
//   stream two channels one way and one the other.
// - A send blocks while the queue is full. A late packet is dropped, and is reported with the time
//   at which the device saw it. An N310, like an X3x0, takes as long to drop it as to send it.
// - A stream starts on any cycle of the master clock, also after an overflow. Its last packet comes
//   after the source has stopped.
// - ref_locked can be true without a GPS lock.
// - An odd ratio of master clock to rate leaves only a CIC filter, which droops by 9.2 dB at the
//   band's edge.
//
// It is harsher in two ways. A real B210 takes 16 packets ahead, and UHD 4 tries to bring a time
// that was set at a PPS edge back to a later edge.

#include "streamers.h"

#include <uhd/device.hpp>
#include <uhd/exception.hpp>
#include <uhd/types/ranges.hpp>
#include <uhd/types/sensors.hpp>
#include <uhd/usrp/mboard_eeprom.hpp>
#include <uhd/usrp/subdev_spec.hpp>

#include <cmath>

namespace gr::sumcomp::virtual_usrp {
namespace {

using uhd::fs_path;
using uhd::meta_range_t;
using uhd::time_spec_t;
using uhd::usrp::subdev_spec_t;
using names = std::vector<std::string>;

const fs_path board = "/mboards/0";

/// A request to the radio is carried out half way through the time that the host waits for it.
template <typename Request>
auto round_trip(radio& r, Request request)
{
    r.cross_the_cable();
    const auto answer = request();
    r.cross_the_cable();
    return answer;
}

class device : public uhd::device
{
public:
    explicit device(const uhd::device_addr_t& address) : d_radio(std::make_shared<radio>(address))
    {
        _type = USRP;
        _tree = uhd::property_tree::make();
        add_board();
        for (const direction way : { rx, tx })
            for (size_t channel = 0; channel < air::channels; ++channel) {
                add_dsp(way, channel);
                add_front_end(way, channel);
            }
    }

    uhd::rx_streamer::sptr get_rx_stream(const uhd::stream_args_t& args) override
    {
        const auto streamer = make_rx_streamer(d_radio, args);
        d_rx = streamer;
        return streamer;
    }

    uhd::tx_streamer::sptr get_tx_stream(const uhd::stream_args_t& args) override
    {
        const auto streamer = make_tx_streamer(d_radio, args);
        d_tx = streamer;
        return streamer;
    }

    bool recv_async_msg(uhd::async_metadata_t& metadata, double timeout) override
    {
        const auto streamer = d_tx.lock();
        return streamer && streamer->recv_async_msg(metadata, timeout);
    }

private:
    static std::string name_of(direction way) { return way == rx ? "rx" : "tx"; }

    /// A setting with a list of options, of which the first is its value at the start.
    uhd::property<std::string>& add_choice(const fs_path& path, const names& options)
    {
        _tree->create<names>(path / "options").set(options);
        return _tree->create<std::string>(path / "value")
            .set_coercer([path, options](const std::string& chosen) {
                if (std::find(options.begin(), options.end(), chosen) == options.end())
                    throw uhd::value_error(path.leaf() + " cannot be " + chosen);
                return chosen;
            })
            .set(options.front());
    }

    /// A setting within a range.
    template <typename Apply>
    uhd::property<double>& add_number(const fs_path& path, const meta_range_t& range, double first,
                                      Apply apply)
    {
        _tree->create<meta_range_t>(path / "range").set(range);
        return _tree->create<double>(path / "value")
            .set_coercer([=](double wanted) { return apply(range.clip(wanted, range.step() > 0)); })
            .set(first);
    }

    std::vector<size_t> front_ends_in(const subdev_spec_t& spec) const
    {
        const auto& known = d_radio->given.model.front_ends;
        std::vector<size_t> front_ends;
        for (const auto& each : spec) {
            const auto found = std::find(known.begin(), known.end(), each.sd_name);
            if (each.db_name != "A" || found == known.end())
                throw uhd::value_error("its subdevices are A:" + known[0] + " and A:" + known[1]);
            front_ends.push_back(size_t(found - known.begin()));
        }
        return front_ends;
    }

    void add_board()
    {
        radio& r = *d_radio;
        uhd::usrp::mboard_eeprom_t eeprom;
        eeprom["serial"] = r.given.serial;
        _tree->create<std::string>("/name").set("gr-sumcomp virtual device");
        _tree->create<std::string>(board / "name").set("Virtual " + r.given.model.name);
        _tree->create<uhd::usrp::mboard_eeprom_t>(board / "eeprom").set(eeprom);
        _tree->create<double>(board / "tick_rate").set_publisher([&r] { return r.master_clock(); });

        _tree->create<time_spec_t>(board / "time/now")
            .set_publisher([&r] { return round_trip(r, [&] { return r.time_now(); }); })
            .add_coerced_subscriber([&r](const time_spec_t& time) { r.set_time_now(time); });
        _tree->create<time_spec_t>(board / "time/pps")
            .set_publisher([&r] { return round_trip(r, [&] { return r.time_last_pps(); }); })
            .add_coerced_subscriber([&r](const time_spec_t& time) { r.set_time_next_pps(time); });
        _tree->create<time_spec_t>(board / "time/cmd");
        add_choice(board / "clock_source", { "internal", "external", "gpsdo" })
            .add_coerced_subscriber([&r](const std::string& name) { r.set_clock_source(name); });
        add_choice(board / "time_source", { "none", "internal", "external", "gpsdo" })
            .add_coerced_subscriber([&r](const std::string& name) { r.set_time_source(name); });
        _tree->create<uhd::sensor_value_t>(board / "sensors/ref_locked").set_publisher([&r] {
            return uhd::sensor_value_t("Ref", r.reference_is_locked(), "locked", "unlocked");
        });
        _tree->create<uhd::sensor_value_t>(board / "sensors/gps_locked").set_publisher([&r] {
            return uhd::sensor_value_t("GPS", r.gps_is_locked(), "locked", "unlocked");
        });
        const auto& [first, second] = r.given.model.front_ends;
        for (const direction way : { rx, tx }) {
            _tree->create<subdev_spec_t>(board / (name_of(way) + "_subdev_spec"))
                .add_coerced_subscriber([this, way](const subdev_spec_t& spec) {
                    d_radio->set_front_ends(way, front_ends_in(spec));
                })
                .set(subdev_spec_t("A:" + first + " A:" + second));
            _tree->create<int>(board / (name_of(way) + "_codecs") / "A/gains");
        }
    }

    void add_dsp(direction way, size_t channel)
    {
        radio& r = *d_radio;
        const fs_path dsp = board / (name_of(way) + "_dsps") / channel;
        add_number(dsp / "rate", { 1e5, 61.44e6 }, 1e6, [&r](double x) {
            return r.set_rate(x);
        }).set_publisher([&r] { return r.clock().sample_rate; });
        add_number(dsp / "freq", { 0.0, 0.0 }, 0, [](double x) { return x; });
        if (way == rx)
            _tree->create<uhd::stream_cmd_t>(dsp / "stream_cmd")
                .add_coerced_subscriber([this](const uhd::stream_cmd_t& command) {
                    if (const auto streamer = d_rx.lock())
                        streamer->issue_stream_cmd(command);
                });
    }

    void add_front_end(direction way, size_t channel)
    {
        radio& r = *d_radio;
        const fs_path path =
            board / "dboards/A" / (name_of(way) + "_frontends") / r.given.model.front_ends[channel];
        _tree->create<std::string>(path / "name")
            .set("FE-" + name_of(way) + std::to_string(channel));
        add_number(path / "gains/PGA", r.given.model.gains[way], 0, [=, &r](double gain) {
            return round_trip(r, [&] { return r.set_gain(way, channel, gain); });
        });
        add_number(path / "freq", r.given.model.frequencies, 100e6,
                   [=, &r](double frequency) { return r.tune(way, frequency); });
        add_number(path / "bandwidth", { 2e5, 56e6 }, 56e6, [](double x) { return x; });
        if (way == rx)
            add_choice(path / "antenna", { "RX2", "TX/RX" })
                .add_coerced_subscriber(
                    [=, &r](const std::string& port) { r.set_port(channel, port); })
                .update();
        else
            add_choice(path / "antenna", { "TX/RX" });
        _tree->create<bool>(path / "use_lo_offset").set(false);
        _tree->create<uhd::sensor_value_t>(path / "sensors/lo_locked")
            .set(uhd::sensor_value_t("LO", true, "locked", "unlocked"));
    }

    const std::shared_ptr<radio> d_radio;
    std::weak_ptr<uhd::rx_streamer> d_rx;
    std::weak_ptr<uhd::tx_streamer> d_tx;
};

/// It answers only to its own type, so it is never taken for a real radio.
uhd::device_addrs_t find(const uhd::device_addr_t& hint)
{
    if (hint.get("type", "") != "sumcomp")
        return {};
    uhd::device_addr_t found;
    found["type"] = "sumcomp";
    found["serial"] = hint.get("serial", "virtual");
    return { found };
}

uhd::device::sptr make(const uhd::device_addr_t& address)
{
    return std::make_shared<device>(address);
}

const struct registration {
    registration() { uhd::device::register_device(&find, &make, uhd::device::USRP); }
} on_loading;

} // namespace
} // namespace gr::sumcomp::virtual_usrp
