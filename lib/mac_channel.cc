#include <gnuradio/sumcomp/mac_channel.h>

#include "controls.h"
#include "kernels/channel.h"

#include <gnuradio/io_signature.h>

#include <mutex>

namespace gr::sumcomp {
namespace {

class mac_channel_impl : public mac_channel
{
public:
    mac_channel_impl(kernel::channel channel, bool vector)
        : gr::sync_block(
              "mac_channel",
              vector ? io_signature::make(1, 1, channel.num_nodes() * int(sizeof(gr_complex)))
                     : io_signature::make(channel.num_nodes(), channel.num_nodes(),
                                          sizeof(gr_complex)),
              io_signature::make(1, 1, sizeof(gr_complex))),
          d_channel(std::move(channel)),
          d_vector(vector)
    {
        if (d_channel.num_nodes() > 1) // one of a single node may only add noise to a sum
            declare_channel(*this, d_channel.num_nodes());
    }

    double snr_db() const override
    {
        const std::lock_guard lock(d_mutex);
        return d_channel.snr_db();
    }

    void set_snr_db(double snr_db) override
    {
        const std::lock_guard lock(d_mutex);
        d_channel.set_snr_db(snr_db);
    }

    double phase_error_deg() const override
    {
        const std::lock_guard lock(d_mutex);
        return d_channel.phase_error_deg();
    }

    void set_phase_error_deg(double phase_error_deg) override
    {
        const std::lock_guard lock(d_mutex);
        d_channel.set_phase_error_deg(phase_error_deg);
    }

    void set_gains(const std::vector<gr_complex>& gains)
    {
        const std::lock_guard lock(d_mutex);
        d_channel.set_gains(gains);
    }

    int work(int n, gr_vector_const_void_star& in, gr_vector_void_star& out) override
    {
        const auto ports = reinterpret_cast<const gr_complex* const*>(in.data());
        const auto sum = static_cast<gr_complex*>(out[0]);
        const std::lock_guard lock(d_mutex);
        const faults found =
            d_vector ? d_channel.add_rows(ports[0], sum, n) : d_channel.add_ports(ports, sum, n);
        record(found, "a node cannot invert its gain within power_limit and stays silent, so that "
                      "sum is wrong");
        return n;
    }

private:
    mutable std::mutex d_mutex;
    kernel::channel d_channel;
    const bool d_vector;
};

} // namespace

mac_channel::sptr mac_channel::make(int num_nodes, double snr_db, uint64_t seed,
                                    const channel_options& options, bool vector)
{
    return gnuradio::make_block_sptr<mac_channel_impl>(
        kernel::channel(num_nodes, snr_db, seed, options), vector);
}

void set_gains(mac_channel& block, const std::vector<gr_complex>& gains)
{
    dynamic_cast<mac_channel_impl&>(block).set_gains(gains);
}

} // namespace gr::sumcomp
