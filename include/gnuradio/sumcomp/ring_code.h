#pragma once

#include <gnuradio/sumcomp/faults.h>

#include <complex>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

namespace gr::sumcomp {

namespace kernel {
class mapper;
class detector;
} // namespace kernel

/**
 * A constellation on which adding symbols adds the integers that they carry.
 *
 * Lattice point (a, b) carries q1*a + q2*b and goes on air as scale * (a + b*rho*i + shift).
 * A code is immutable, so blocks and threads may share one. Bad arguments throw
 * std::invalid_argument.
 */
class ring_code
{
public:
    using sptr = std::shared_ptr<ring_code>;
    using point = std::pair<int, int>;
    using complex = std::complex<double>;
    using optional_complex = std::optional<complex>;

    /// Without a shift the symbols have zero mean; without a scale, unit mean power.
    static sptr make(int q1, int q2, complex rho, const std::vector<point>& points,
                     optional_complex shift = {}, optional_complex scale = {});
    ~ring_code();

    int q1() const { return d_q1; }
    int q2() const { return d_q2; }
    complex rho() const { return d_rho; }
    complex shift() const { return d_shift; }
    complex scale() const { return d_scale; }

    /// The values that the code carries, ascending, and the point that is sent for each.
    const std::vector<int>& values() const { return d_values; }
    const std::vector<point>& points() const { return d_points; }
    int order() const { return static_cast<int>(d_values.size()); }
    /// The number of integers from the least value to the greatest, carried or not.
    int num_levels() const { return d_values.back() - d_values.front() + 1; }

    /// Where a lattice point lies in the plane, before shift and scale.
    complex place(point p) const;
    /// Mean symbol energy on air, over equally likely values.
    double energy() const;
    /// The least distance on air between two different sums.
    double spacing() const;
    /// The most nodes whose sums float32 samples resolve and int32 holds.
    int max_nodes() const;
    /// Throws, and says what would fit, unless the code serves this many nodes.
    void check_nodes(int num_nodes) const;

    /// A value that the code lacks is sent as the nearest that it has, and counted.
    faults encode(const int32_t* values, std::complex<float>* symbols, size_t n) const;
    /// The nearest point that num_nodes symbols can add up to.
    faults quantize(const std::complex<float>* samples, std::complex<float>* points, size_t n,
                    int num_nodes) const;
    /// The value of that point.
    faults decode(const std::complex<float>* samples, int32_t* sums, size_t n, int num_nodes) const;

    // For the library's own use.
    const kernel::mapper& mapper() const { return *d_mapper; }
    std::shared_ptr<const kernel::detector> detector(int num_nodes) const;

private:
    ring_code(int q1, int q2, complex rho, const std::vector<point>& points, optional_complex shift,
              optional_complex scale);

    struct derived;

    int d_q1, d_q2;
    complex d_rho, d_shift, d_scale;
    std::vector<int> d_values;
    std::vector<point> d_points;
    std::unique_ptr<const kernel::mapper> d_mapper;
    std::unique_ptr<derived> d_derived;
};

/// Square or rectangular QAM. A real rho stretches the second axis.
ring_code::sptr qam(int order, double rho = 1.0, ring_code::optional_complex shift = {},
                    ring_code::optional_complex scale = {});
/// Evenly spaced points on the real axis.
ring_code::sptr pam(int order, ring_code::optional_complex shift = {},
                    ring_code::optional_complex scale = {});
/// A compact set on the hexagonal lattice that carries every value from 0 to order - 1.
ring_code::sptr hexagonal(int order, ring_code::optional_complex shift = {},
                          ring_code::optional_complex scale = {});

} // namespace gr::sumcomp
