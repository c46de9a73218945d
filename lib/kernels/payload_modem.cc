#include "payload_modem.h"

#include "random.h"
#include "require.h"

#include <volk/volk.h>

#include <cmath>
#include <functional>

namespace gr::sumcomp::kernel {
namespace {

constexpr int width = ofdm::num_carriers, num_pilots = payload_modem::num_pilots;
/// Symbols on either side over which the common gain is averaged. Its estimate then adds about a
/// seventieth to the error, and still follows a turn of 100 Hz at 1 MS/s.
constexpr int gain_reach = 4;
/// Prime to each spacing that the pilots can have, so that they visit every carrier.
constexpr int pilot_stride = 29;
constexpr size_t pilot_table_size = 1 << 13;

using pilots = std::array<sample, num_pilots>;

/// A node's pilots for the symbols of one frame, in order.
const pilots* pilots_of(uint64_t key, int node)
{
    static const std::vector<pilots> table = [] {
        std::vector<pilots> rows(pilot_table_size + payload_modem::max_symbols);
        for (size_t row = 0; row < rows.size(); ++row) {
            uint64_t bits = mix(1, row);
            for (sample& pilot : rows[row]) {
                pilot = sample(bits & 1 ? -1 : 1, bits & 2 ? -1 : 1) * float(M_SQRT1_2);
                bits >>= 2;
            }
        }
        return rows;
    }();
    // The nodes' sequences are shifts of one another, by different amounts.
    return &table[(key + size_t(node) * (pilot_table_size / payload_modem::max_nodes - 1)) %
                  pilot_table_size];
}

/// The sum of the senders' pilots, for each symbol of a frame.
std::vector<pilots> sum_of_pilots(const payload_modem::plan& p, const std::vector<int>& senders)
{
    std::vector<pilots> sums(p.symbols);
    for (const int node : senders) {
        require(node >= 0 && node < payload_modem::max_nodes, "node must be from 0 to ",
                payload_modem::max_nodes - 1);
        const pilots* own = pilots_of(p.key, node);
        for (int s = 0; s < p.symbols; ++s)
            for (int i = 0; i < num_pilots; ++i)
                sums[s][i] += own[s][i];
    }
    return sums;
}

/// Where a symbol's pilots and values lie.
class placement
{
public:
    explicit placement(const payload_modem::plan& p)
        : d_kept(p.kept), d_run_end(p.kept.size()), d_spacing(int(p.kept.size()) / num_pilots)
    {
        const int count = int(d_kept.size());
        for (int i = count - 1; i >= 0; --i)
            d_run_end[i] =
                i + 1 < count && d_kept[i + 1] == d_kept[i] + 1 ? d_run_end[i + 1] : i + 1;
        for (int carrier = 0; carrier < width; ++carrier)
            if (!std::binary_search(d_kept.begin(), d_kept.end(), carrier))
                dropped.push_back(carrier);
    }

    /// Calls pilot(carrier, number) for each pilot, and run(carrier, count) for each stretch of
    /// neighbouring carriers that holds values, in order.
    template <typename Pilot, typename Run>
    void visit(int symbol, Pilot pilot, Run run) const
    {
        const int count = int(d_kept.size());
        int next_pilot = symbol * pilot_stride % d_spacing, number = 0;
        for (int i = 0; i < count;) {
            if (i == next_pilot) {
                pilot(d_kept[i++], number++);
                next_pilot = number < num_pilots ? next_pilot + d_spacing : count;
            } else {
                const int end = std::min(d_run_end[i], next_pilot);
                run(d_kept[i], size_t(end - i));
                i = end;
            }
        }
    }

    std::vector<int> dropped;

private:
    const std::vector<int>& d_kept;
    std::vector<int> d_run_end;
    int d_spacing;
};

/// Divides each symbol by the least-squares gain from the expected pilots to the received ones.
void remove_common_gain(const std::vector<pilots>& expected, const std::vector<pilots>& received,
                        float level, payload_modem::reading& r)
{
    const int symbols = int(expected.size());
    const size_t per_symbol = r.values.size() / symbols;
    std::vector<std::complex<double>> cross(symbols + 1); // running totals
    std::vector<double> energy(symbols + 1);
    for (int s = 0; s < symbols; ++s) {
        float re = 0, im = 0, own = 0;
        for (int i = 0; i < num_pilots; ++i) {
            const sample x = expected[s][i], y = received[s][i];
            re += y.real() * x.real() + y.imag() * x.imag();
            im += y.imag() * x.real() - y.real() * x.imag();
            own += x.real() * x.real() + x.imag() * x.imag();
        }
        cross[s + 1] = cross[s] + std::complex<double>(re, im);
        energy[s + 1] = energy[s] + own;
    }
    for (int s = 0; s < symbols; ++s) {
        const int first = std::max(s - gain_reach, 0), end = std::min(s + gain_reach + 1, symbols);
        const auto total = cross[end] - cross[first];
        const double size = total.real() * total.real() + total.imag() * total.imag();
        const sample factor =
            size > 0 ? sample(std::conj(total) * ((energy[end] - energy[first]) / size))
                     : sample(1 / level);
        active_loops().scale(floats(&r.values[s * per_symbol]), per_symbol, factor.real(),
                             factor.imag());
        float error = 0;
        for (int i = 0; i < num_pilots; ++i) {
            const sample miss = received[s][i] * factor - expected[s][i];
            error += miss.real() * miss.real() + miss.imag() * miss.imag();
        }
        r.error_power[s] = error / num_pilots;
    }
}

} // namespace

void payload_modem::plan::check() const
{
    require(symbols >= 1 && symbols <= max_symbols, "a frame has from 1 to ", max_symbols,
            " payload symbols, not ", symbols);
    require(kept.size() > num_pilots && kept.front() >= 0 && kept.back() < width &&
                std::adjacent_find(kept.begin(), kept.end(), std::greater_equal()) == kept.end(),
            "the carriers in use must ascend, and outnumber the pilots");
}

double payload_modem::modulate(const plan& p, int node, const sample* values, size_t n,
                               const sample* precoder, const motion& moved, float peak, sample* out)
{
    p.check();
    require(node >= 0 && node < max_nodes, "node must be from 0 to ", max_nodes - 1);
    require(n <= p.symbols * p.values_per_symbol(), "the payload does not fit the frame");
    const placement places(p);
    const pilots* own = pilots_of(p.key, node);
    d_ofdm.begin(moved, 1, p.symbols, precoder, peak);
    double lost = 0;
    for (int s = 0; s < p.symbols; ++s) {
        ofdm::carriers carriers{};
        places.visit(
            s, [&](int carrier, int number) { carriers[carrier] = own[s][number]; },
            [&](int carrier, size_t count) {
                count = std::min(count, n);
                std::copy_n(values, count, &carriers[carrier]);
                values += count, n -= count;
            });
        ofdm::multiply(carriers, ofdm::scrambler(p.key, 1 + s));
        lost += d_ofdm.send(carriers, out + size_t(s) * ofdm::symbol_length);
    }
    return lost / double(p.symbols * p.values_per_symbol());
}

payload_modem::reading payload_modem::demodulate(const plan& p, const std::vector<int>& senders,
                                                 float level, const sample* in,
                                                 const std::optional<equaliser>& channel)
{
    p.check();
    require(level > 0, "the common level must be above 0");
    const std::vector<pilots> expected = sum_of_pilots(p, senders);
    std::vector<pilots> received(p.symbols);

    const placement places(p);
    reading r{ {}, std::vector<float>(p.symbols), std::vector<float>(p.symbols) };
    r.values.reserve(p.symbols * p.values_per_symbol());
    d_ofdm.set_frequency(channel ? channel->frequency : 0);
    ofdm::carriers carriers, weights{}, step{};
    if (channel) {
        weights = channel->weights, step = ofdm::ramp(-channel->drift * ofdm::symbol_length);
        const auto turn = std::polar(1.0, -2 * M_PI * channel->frequency * ofdm::symbol_length);
        active_loops().scale(floats(step.data()), width, float(turn.real()), float(turn.imag()));
    }
    for (int s = 0; s < p.symbols; ++s) {
        d_ofdm.demodulate(in + size_t(s) * ofdm::symbol_length, carriers.data());
        volk_32fc_x2_multiply_conjugate_32fc(carriers.data(), carriers.data(),
                                             ofdm::scrambler(p.key, 1 + s), width);
        if (channel) {
            ofdm::multiply(weights, step.data());
            ofdm::multiply(carriers, weights.data());
        }
        places.visit(
            s, [&](int carrier, int number) { received[s][number] = carriers[carrier]; },
            [&](int carrier, size_t count) {
                const sample* first = &carriers[carrier];
                r.values.insert(r.values.end(), first, first + count);
            });
        for (const int carrier : places.dropped) {
            const sample x = carriers[carrier] / level;
            r.dropped_power[s] +=
                (x.real() * x.real() + x.imag() * x.imag()) / float(places.dropped.size());
        }
    }
    remove_common_gain(expected, received, level, r);
    return r;
}

std::vector<sample> payload_modem::sender_gains(const plan& p, const std::vector<int>& senders,
                                                float level, const sample* in, int first, int count)
{
    p.check();
    require(level > 0, "the common level must be above 0");
    require(first >= 0 && count >= 1 && count <= p.symbols - first,
            "the frame lacks those symbols");
    const std::vector<pilots> expected = sum_of_pilots(p, senders);
    const placement places(p);
    // With the expected sum taken off first, the others disturb a sender only by their own errors.
    std::vector<sample> gains(senders.size(), 1);
    d_ofdm.set_frequency(0);
    for (int s = first; s < first + count; ++s) {
        ofdm::carriers carriers;
        d_ofdm.demodulate(in + size_t(s) * ofdm::symbol_length, carriers.data());
        const sample* scrambler = ofdm::scrambler(p.key, 1 + s);
        const auto add_pilot = [&](int carrier, int number) {
            const sample miss =
                carriers[carrier] * std::conj(scrambler[carrier]) / level - expected[s][number];
            for (size_t k = 0; k < senders.size(); ++k)
                gains[k] += miss * std::conj(pilots_of(p.key, senders[k])[s][number]) /
                            float(count * num_pilots);
        };
        places.visit(s, add_pilot, [](int, size_t) {});
    }
    return gains;
}

} // namespace gr::sumcomp::kernel
