#include "uplink.h"

#include "loops.h"
#include "require.h"

#include <volk/volk.h>

#include <cmath>

namespace gr::sumcomp::kernel {
namespace {

constexpr int width = ofdm::num_carriers, length_of_symbol = ofdm::symbol_length;
constexpr int trend_reach = 4; // symbols on either side over which the pilots are averaged
constexpr float full_scale = 0.998f;

void multiply(ofdm::carriers& values, const sample* by)
{
    volk_32fc_x2_multiply_32fc(values.data(), values.data(), by, width);
}

} // namespace

uplink::uplink(int num_nodes) : d_nodes(num_nodes)
{
    require(num_nodes >= 1 && num_nodes <= max_nodes, "a link has from 1 to ", max_nodes,
            " nodes, not ", num_nodes);
}

size_t uplink::length(const plan& p) const
{
    require(p.payload_symbols >= 1 && p.payload_symbols <= max_payload_symbols,
            "a frame has from 1 to ", max_payload_symbols, " payload symbols, not ",
            p.payload_symbols);
    return size_t(p.payload_symbols + 2 + d_nodes) * length_of_symbol;
}

void uplink::arrange(const plan& p)
{
    d_kept.clear(), d_pilots.clear(), d_runs.clear();
    constexpr int spacing = num_kept / num_pilots;
    for (int carrier = 0; carrier < width; ++carrier) {
        if (std::count(p.dropped.begin(), p.dropped.end(), carrier))
            continue;
        if (d_kept.size() % spacing == spacing / 2)
            d_pilots.push_back(carrier);
        else if (!d_runs.empty() && d_runs.back().first + d_runs.back().count == carrier)
            ++d_runs.back().count;
        else
            d_runs.push_back({ carrier, 1 });
        d_kept.push_back(carrier);
    }
    require(d_kept.size() == num_kept, "exactly ", num_dropped,
            " different carriers must be dropped");
}

double uplink::modulate(const plan& p, const voice& v, const sample* payload, size_t n, sample* out)
{
    arrange(p);
    require(v.node >= 0 && v.node < d_nodes, "node must be from 0 to ", d_nodes - 1);
    require(n <= size_t(p.payload_symbols) * num_data, "the payload does not fit the frame");
    d_ofdm.set_frequency(v.frequency);
    const auto correction = [&](int symbol, double amplitude) {
        const double start = symbol * length_of_symbol;
        return ofdm::ramp(v.delay + v.drift * (start + length_of_symbol / 2),
                          v.turns + v.frequency * start, amplitude);
    };
    double lost = 0;
    const auto send = [&](ofdm::carriers& values, int symbol) {
        multiply(values, ofdm::scrambler(p.key, symbol));
        d_ofdm.modulate(values.data(), out + symbol * length_of_symbol);
        lost += clip(out + symbol * length_of_symbol, length_of_symbol, v.peak);
    };

    const int tail = p.payload_symbols + 1;
    const bool moving = v.drift != 0 || v.frequency != 0;
    const ofdm::carriers advance =
        ofdm::ramp(v.drift * length_of_symbol, v.frequency * length_of_symbol);
    ofdm::carriers weights = correction(0, 1), values;
    multiply(weights, v.precoder);
    for (int symbol = 0; v.answer != 0 && symbol <= tail; ++symbol) {
        values.fill({});
        if (symbol == 0 || symbol == tail) {
            for (int i = v.node; i < num_kept; i += d_nodes)
                values[d_kept[i]] = float(v.answer * std::sqrt(d_nodes));
        } else if (v.answer > 0) {
            for (const int carrier : d_pilots)
                values[carrier] = 1;
            for (const run& r : d_runs) {
                const size_t count = std::min<size_t>(r.count, n);
                std::copy_n(payload, count, &values[r.first]);
                payload += count, n -= count;
            }
        }
        multiply(values, weights.data());
        send(values, symbol);
        if (moving)
            multiply(weights, advance.data());
    }
    const double payload_loss = lost / (p.payload_symbols * num_data);
    values = correction(tail + 1 + v.node, v.sounding_amplitude);
    send(values, tail + 1 + v.node);
    return payload_loss;
}

void uplink::read_roll_call(const ofdm::carriers& values, float level, int which, reading& r) const
{
    const float unit = 1 / (level * std::sqrt(float(d_nodes)));
    for (int node = 0; node < d_nodes; ++node) {
        sample total;
        float power = 0, count = 0;
        for (int i = node; i < num_kept; i += d_nodes, ++count) {
            total += values[d_kept[i]] * unit;
            power += std::norm(values[d_kept[i]] * unit);
        }
        r.roll[which * d_nodes + node] = total / count;
        r.scatter[which] += (power - std::norm(total) / count) / (count - 1);
    }
}

void uplink::remove_common_gain(const std::vector<sample>& pilots, float level, reading& r) const
{
    const int symbols = int(pilots.size());
    const auto present = std::count_if(r.roll, r.roll + d_nodes,
                                       [](sample gain) { return std::norm(gain) > 0.25f; });
    for (int s = 0; s < symbols; ++s) {
        const int first = std::max(s - trend_reach, 0),
                  end = std::min(s + trend_reach + 1, symbols);
        sample trend;
        for (int i = first; i < end; ++i)
            trend += pilots[i];
        trend /= float(end - first);
        // The pilots of aligned nodes add up to their number.
        const float size = std::sqrt(std::norm(trend));
        r.pilot_jump = std::max({ r.pilot_jump, std::sqrt(std::norm(pilots[s] - trend)),
                                  std::abs(size - float(present)) });
        const sample factor =
            size > 0 ? std::conj(trend) * (float(present) / (size * size * level)) : sample();
        active_loops().scale(floats(r.payload + s * num_data), num_data, factor.real(),
                             factor.imag());
    }
}

void uplink::demodulate(const plan& p, float level, const sample* in, reading& r)
{
    arrange(p);
    require(level > 0, "the common level must be above 0");
    r.clipped = active_loops().count_beyond(floats(in), 2 * length(p), full_scale);
    d_ofdm.set_frequency(0);
    const int tail = p.payload_symbols + 1;
    std::vector<sample> pilots;
    sample* payload = r.payload;
    for (int symbol = 0; symbol <= tail + d_nodes; ++symbol) {
        ofdm::carriers values;
        d_ofdm.demodulate(in + symbol * length_of_symbol, values.data());
        volk_32fc_x2_multiply_conjugate_32fc(values.data(), values.data(),
                                             ofdm::scrambler(p.key, symbol), width);
        if (symbol > tail) {
            std::copy(values.begin(), values.end(), r.sounding + (symbol - tail - 1) * width);
        } else if (symbol == 0 || symbol == tail) {
            read_roll_call(values, level, symbol == tail, r);
        } else {
            for (const run& each : d_runs)
                payload = std::copy_n(&values[each.first], each.count, payload);
            sample mean;
            for (const int carrier : d_pilots)
                mean += values[carrier] / float(num_pilots);
            float spread = 0;
            for (const int carrier : d_pilots)
                spread += std::norm(values[carrier] - mean);
            for (const int carrier : p.dropped)
                spread += std::norm(values[carrier]);
            spread /= float(num_pilots - 1 + num_dropped) * level * level;
            r.worst_spread = std::max(r.worst_spread, spread);
            r.mean_spread += spread / float(p.payload_symbols);
            pilots.push_back(mean / level);
        }
    }
    remove_common_gain(pilots, level, r);
}

} // namespace gr::sumcomp::kernel
