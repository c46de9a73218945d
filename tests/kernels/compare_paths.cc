// Prints, for each vector path, a digest of what each loop makes of the same awkward input.

#include "loops.h"

#include <cmath>
#include <cstdio>
#include <cstring>
#include <random>
#include <vector>

using namespace gr::sumcomp;
using namespace gr::sumcomp::kernel;

namespace {

constexpr size_t n = 1003;

struct digest {
    uint64_t value = 0;

    void add(uint64_t x) { value = (value ^ x) * 0x100000001b3 + 1; }
    void add(faults found) { add(found.clamped), add(found.invalid); }

    template <typename T>
    void add(const std::vector<T>& items)
    {
        for (const T item : items) {
            uint32_t bits = 0;
            std::memcpy(&bits, &item, sizeof item);
            add(item != item ? 0x7fc00000 : bits); // processors differ in the sign of NaN
        }
    }
};

void run(const loops& path)
{
    std::mt19937 random(1);
    std::vector<float> x(2 * n), y(2 * n);
    std::vector<int32_t> whole(n), levels(n);
    std::vector<uint32_t> unsure(n), low(n), high(n);
    for (float& each : x)
        each = float(random() % 200001) / 1e4f - 10;
    for (int32_t& each : whole)
        each = int32_t(random() % 80) - 8;
    const std::vector<float> tame = x;
    x[17] = NAN, x[40] = INFINITY, x[333] = -3e38f, x[2 * n - 1] = NAN;
    whole[9] = whole[n - 1] = INVALID, whole[30] = INT32_MAX;

    digest d;
    const auto report = [&](const char* loop) {
        std::printf("%s %s %016llx\n", path.name, loop, static_cast<unsigned long long>(d.value));
        d = {};
    };
    for (int s = 0; s < int(shape::custom); ++s) {
        d.add(path.to_levels({ shape(s), 0.5f, 9, 0.1f, 1e-9f, 0.7f, -1, 300, 4095, -3 }, x.data(),
                             levels.data(), n));
        d.add(levels);
        d.add(path.to_results({ shape(s), 0, 63, 0, 0.3f, 7, 2, 1 }, whole.data(), y.data(), n));
        d.add(y);
    }
    report("levels_and_results");

    d.add(path.map_raster({ 0, 62, 7, -3, -4, 0.3f, 0.4f }, whole.data(), y.data(), n));
    d.add(y);
    report("map_raster");

    const std::vector<int32_t> first(19, -5), last(19, 7);
    for (const bool box : { true, false }) {
        const lattice_params p{ 1,     -0.57f, 0.2f,         0.1f,       1.15f, -0.4f,
                                0.5f,  0.87f,  -9,           9,          -9,    9,
                                3,     7,      11,           1,          0.5f,  0,
                                0.87f, box,    first.data(), last.data() };
        d.add(path.nearest_values(p, x.data(), levels.data(), n, unsure.data()));
        d.add(levels), d.add(unsure);
        d.add(path.nearest_points(p, x.data(), y.data(), n, unsure.data()));
        d.add(y), d.add(unsure);
    }
    report("nearest");

    y = tame;
    path.random_words({ 1, 2 }, 0xffffff03, low.data(), high.data(), n); // the counter carries
    path.add_noise({ 3, 4 }, 5, 0.7f, y.data(), n);
    d.add(low), d.add(high), d.add(y);
    for (const uint32_t count : { 64, 37 }) {
        path.random_integers({ 5, 6 }, count, low.data(), n);
        d.add(low);
    }
    path.add_noise({ 7, 8 }, 0, 1, y.data(), n);
    report("random");

    path.to_phasors(y.data(), n);
    path.scale(y.data(), n, 0.3f, -2);
    d.add(y);
    report("phasors");

    const float* ports[] = { tame.data(), y.data(), x.data() };
    std::vector<float> sums(2 * n);
    path.add_ports(ports, 3, sums.data(), n);
    d.add(sums);
    for (const size_t nodes : { 1, 4, 7, 59 }) {
        path.add_rows(y.data(), nodes, sums.data(), n / nodes);
        d.add(sums);
    }
    d.add(path.count_beyond(x.data(), 2 * n, 9));
    d.add(path.mark_invalid(x.data(), n));
    d.add(x);
    report("add_and_mark");

    path.correlate(tame.data(), y.data(), 24, sums.data(), n - 23);
    d.add(sums);
    report("correlate");

    constexpr size_t degree = 7, plane = 2 * check_lanes;
    std::vector<uint8_t> beliefs(4 * degree * plane), refunds(4 * degree * check_lanes);
    for (uint8_t& each : beliefs)
        each = uint8_t(random() % (random() % 2 ? 32 : most_cost + 1));
    check_edge edges[degree];
    for (size_t i = 0; i < 4 * degree; ++i)
        edges[i / 4].planes[i % 4] = uint16_t(i * plane), edges[i / 4].turn = uint16_t(i);
    for (int round = 0; round < 3; ++round)
        path.update_checks(edges, degree, beliefs.data(), refunds.data());
    d.add(beliefs), d.add(refunds);
    report("update_checks");

    // The known answer that Threefry's authors give for the digits of pi.
    path.random_words({ 0x13198a2e, 0x03707344 }, 0x85a308d3243f6a88, low.data(), high.data(), n);
    d.value = uint64_t{ low[0] } << 32 | high[0];
    report("threefry");
}

} // namespace

int main()
{
    for (auto path = available_loops(); *path; ++path)
        run(**path);
}
