#include "channel.h"

#include "combining.h"
#include "random.h"
#include "require.h"

#include <cmath>
#include <utility>

namespace gr::sumcomp::kernel {
namespace {

enum stream { noise_stream, fading_stream, estimate_stream, phase_stream };

} // namespace

double noise_sigma(double snr_db, double symbol_energy)
{
    require(snr_db >= -200,
            "snr_db must be a number of decibels from -200 up, or inf for no noise, not ", snr_db);
    return std::sqrt(symbol_energy / 2) * std::pow(10.0, -snr_db / 20);
}

channel::channel(int num_nodes, double snr_db, uint64_t seed, const channel_options& options)
    : d_nodes(num_nodes), d_seed(seed), d_options(options)
{
    const channel_options& o = options;
    require(num_nodes >= 1 && num_nodes <= max_nodes, "num_nodes must be from 1 to ", max_nodes,
            ", not ", num_nodes);
    require(o.fading == "none" || o.fading == "rayleigh" || o.fading == "rician",
            "fading must be none, rayleigh or rician, not '", o.fading, "'");
    require(o.inversion == "none" || o.inversion == "plain" || o.inversion == "truncated",
            "inversion must be none, plain or truncated, not '", o.inversion, "'");
    set_gains(o.gains);
    require(o.rician_factor >= 0 && std::isfinite(o.rician_factor),
            "rician_factor must be a power ratio of 0 or more, not ", o.rician_factor);
    require(o.power_limit > 0, "power_limit must be above 0, not ", o.power_limit);
    require(o.estimate_error >= 0 && std::isfinite(o.estimate_error),
            "estimate_error must be 0 or more, not ", o.estimate_error);
    require(o.estimate_error == 0 || o.inversion != "none",
            "estimate_error has no effect without inversion; set inversion to plain or truncated");
    require(o.coherence >= 0, "coherence must be a number of symbols, or 0 to draw once, not ",
            o.coherence);
    require(o.symbol_energy > 0 && std::isfinite(o.symbol_energy),
            "symbol_energy must be above 0, not ", o.symbol_energy);
    require(o.antennas >= 1 && o.antennas <= max_antennas, "antennas must be from 1 to ",
            max_antennas, ", not ", o.antennas);
    require(o.antennas == 1 || o.inversion != "none",
            "the nodes must invert the antennas' combined channel; set inversion to plain or "
            "truncated");
    d_has_withheld.resize(d_nodes);
    set_snr_db(snr_db);
    set_phase_error_deg(o.phase_error_deg);
}

void channel::set_snr_db(double snr_db)
{
    d_sigma = float(noise_sigma(snr_db, d_options.symbol_energy));
    d_snr_db = snr_db;
}

void channel::set_phase_error_deg(double phase_error_deg)
{
    require(phase_error_deg >= 0 && phase_error_deg <= 360,
            "phase_error_deg must be from 0 to 360, not ", phase_error_deg);
    d_options.phase_error_deg = phase_error_deg;
    d_silent.clear();
}

void channel::set_gains(const std::vector<sample>& gains)
{
    require(gains.empty() || gains.size() == d_nodes, "gains needs one entry for each of the ",
            d_nodes, " nodes, not ", gains.size());
    for (const sample gain : gains) {
        require(std::isfinite(std::norm(gain)), "every gain must be finite, not ", gain);
        require(d_options.inversion != "plain" || std::norm(gain) > 0,
                "a gain of 0 cannot be inverted; use truncated inversion");
    }
    d_options.gains = gains;
    d_silent.clear();
}

bool channel::plain() const
{
    const channel_options& o = d_options;
    return o.gains.empty() && o.fading == "none" && o.inversion == "none" && o.phase_error_deg == 0;
}

void channel::draw_gains(uint64_t first_draw, size_t draws)
{
    const channel_options& o = d_options;
    const size_t n = draws * d_nodes;
    const auto draw = [&](std::vector<sample>& into, stream which, double mean, double sigma) {
        const size_t paths = which == fading_stream ? o.antennas : 1;
        into.assign(n * paths, float(mean));
        if (sigma > 0)
            active_loops().add_noise(stream_key(d_seed, which), first_draw * d_nodes * paths,
                                     float(sigma), floats(into.data()), into.size());
    };
    d_first_draw = first_draw;
    d_silent.assign(draws, 0);

    const double scattered = o.fading == "none"     ? 0
                             : o.fading == "rician" ? 1 / (1 + o.rician_factor)
                                                    : 1;
    draw(d_gains, fading_stream, std::sqrt(1 - scattered), std::sqrt(scattered / 2));
    for (size_t i = 0; !o.gains.empty() && i < d_gains.size(); ++i)
        d_gains[i] *= o.gains[i / o.antennas % d_nodes];
    if (o.antennas > 1)
        combine_antennas(draws);

    if (o.inversion != "none") {
        draw(d_scratch, estimate_stream, 0, o.estimate_error / std::sqrt(2));
        const double weakest = o.inversion == "truncated" ? 1 / o.power_limit : 0;
        for (size_t i = 0; i < n; ++i) {
            const std::complex<double> gain = d_gains[i], estimate = d_gains[i] + d_scratch[i];
            const bool silent = std::norm(estimate) < weakest || std::norm(estimate) == 0;
            d_gains[i] =
                silent ? sample() : sample(gain * std::conj(estimate) / std::norm(estimate));
            if (silent) {
                ++d_silent[i / d_nodes];
                d_has_withheld[i % d_nodes] = true;
            }
        }
    }
    if (o.phase_error_deg > 0) {
        draw(d_scratch, phase_stream, 0, o.phase_error_deg / 360);
        active_loops().to_phasors(floats(d_scratch.data()), n);
        for (size_t i = 0; i < n; ++i)
            d_gains[i] *= d_scratch[i];
    }
}

std::vector<sample> channel::first_gains()
{
    draw_gains(0, 1);
    return d_gains;
}

std::vector<int> channel::silent_nodes() const
{
    std::vector<int> silent;
    for (size_t k = 0; k < d_nodes; ++k)
        if (d_has_withheld[k] || (!d_options.gains.empty() && d_options.gains[k] == sample()))
            silent.push_back(int(k));
    return silent;
}

/// From a gain for each draw, node and antenna to one for each draw and node.
void channel::combine_antennas(size_t draws)
{
    const int antennas = d_options.antennas;
    for (size_t draw = 0; draw < draws; ++draw) {
        const sample* paths = &d_gains[draw * d_nodes * antennas];
        d_scratch.clear();
        for (const sample* h = paths; h < paths + d_nodes * antennas; h += antennas)
            for (int i = 0; i < antennas; ++i)
                for (int j = 0; j < antennas; ++j)
                    d_scratch.push_back(h[i] * std::conj(h[j]));
        sample weights[max_antennas] = { 1 };
        improve_weights(d_scratch.data(), d_nodes, antennas, weights);
        for (size_t k = 0; k < d_nodes; ++k) {
            sample combined;
            for (int i = 0; i < antennas; ++i)
                combined += std::conj(weights[i]) * paths[k * antennas + i];
            d_gains[draw * d_nodes + k] = combined;
        }
    }
    d_gains.resize(draws * d_nodes);
}

template <typename Input>
void channel::add_weighted(Input input, sample* out, size_t n)
{
    const auto draw_of = [&](size_t t) {
        return d_options.coherence ? (d_position + t) / uint64_t(d_options.coherence) : 0;
    };
    for (size_t t = 0; t < n; ++t) {
        const uint64_t draw = draw_of(t);
        if (draw - d_first_draw >= d_silent.size())
            draw_gains(draw,
                       std::min<uint64_t>(draw_of(n - 1) - draw, 4 * batch_size / d_nodes) + 1);
        const sample* gains = &d_gains[(draw - d_first_draw) * d_nodes];
        std::complex<double> total;
        for (size_t k = 0; k < d_nodes; ++k)
            total += gains[k] * input(t, k);
        out[t] = sample(total);
        d_truncated += d_silent[draw - d_first_draw];
    }
}

faults channel::finish(sample* out, size_t n)
{
    if (d_sigma > 0)
        active_loops().add_noise(stream_key(d_seed, noise_stream), d_position, d_sigma, floats(out),
                                 n);
    d_position += n;
    return { std::exchange(d_truncated, 0), active_loops().mark_invalid(floats(out), n) };
}

faults channel::add_ports(const sample* const* ports, sample* out, size_t n)
{
    if (plain())
        active_loops().add_ports(reinterpret_cast<const float* const*>(ports), d_nodes, floats(out),
                                 n);
    else
        add_weighted([&](size_t t, size_t k) { return ports[k][t]; }, out, n);
    return finish(out, n);
}

faults channel::add_rows(const sample* rows, sample* out, size_t n)
{
    if (plain())
        active_loops().add_rows(floats(rows), d_nodes, floats(out), n);
    else
        add_weighted([&](size_t t, size_t k) { return rows[t * d_nodes + k]; }, out, n);
    return finish(out, n);
}

} // namespace gr::sumcomp::kernel
