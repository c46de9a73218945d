#pragma once

#include <array>
#include <complex>
#include <cstdint>
#include <map>
#include <vector>

namespace gr::sumcomp::kernel {

struct cell {
    int64_t u, v;
};

/**
 * Every sum of K points from a finite set that generates the integer lattice, or one line of it.
 *
 * The sums are never listed. If the set holds every lattice point of its hull, the sums are
 * the lattice points of K times the hull. Otherwise the hull is cut into triangles, and a sum
 * in one of them is some of its corners plus one of finitely many "seeds".
 */
class sum_set
{
public:
    /// `tau` is the second basis vector over the first, with a positive imaginary part.
    sum_set(std::vector<cell> points, int num_nodes, std::complex<double> tau);

    bool has_holes() const { return !d_solid; }
    bool contains(cell x) const;
    /// The member closest in the plane to the point with these real coordinates.
    cell nearest(double u, double v) const;

    int64_t first_row() const { return d_first_row; }
    /// The ends of each row of the hull; first > last where the row is empty.
    const std::vector<int32_t>& row_first() const { return d_row_first; }
    const std::vector<int32_t>& row_last() const { return d_row_last; }

private:
    using weights = std::array<int64_t, 3>;

    struct triangle {
        std::array<cell, 3> corners;
        int64_t area; // doubled
        /// By their weights modulo the area: only a seed of the same class can be completed.
        std::map<weights, std::vector<weights>> seeds;

        /// How much of each corner x holds as a sum of k points, times the area.
        template <typename T>
        std::array<T, 3> weigh(T u, T v, int64_t k) const;
        weights class_of(const weights& w) const;
    };

    std::pair<double, double> span(double v, int64_t k) const;
    void find_seeds(const std::vector<cell>& points);
    std::complex<double> place(double u, double v) const { return u + v * d_tau; }
    std::complex<double> project(double u, double v) const;
    cell member_near(double u, double v) const;

    int64_t d_nodes;
    std::complex<double> d_tau;
    std::vector<cell> d_hull; // counter-clockwise
    std::vector<triangle> d_triangles;
    bool d_solid;
    int64_t d_first_row;
    std::vector<int32_t> d_row_first, d_row_last;
};

} // namespace gr::sumcomp::kernel
