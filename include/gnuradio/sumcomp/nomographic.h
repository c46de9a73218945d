#pragma once

#include <gnuradio/sumcomp/ring_code.h>

#include <functional>
#include <string>

namespace gr::sumcomp {

namespace kernel {
struct recipe;
}

/**
 * A function of the form psi(sum of phi(reading)), for readings from low to high.
 *
 * phi's range is spread over the levels of a code. Immutable; bad arguments throw
 * std::invalid_argument.
 */
class nomographic
{
public:
    using sptr = std::shared_ptr<nomographic>;
    /// Replaces n numbers by their images, NaN where it fails. It must not throw.
    using mapping = std::function<void(double* numbers, size_t n)>;

    struct options {
        /// Put whole readings on levels of their own, if the code has enough of them.
        bool integers = false;
        std::vector<double> weights;     ///< weighted_mean: one for each node
        std::optional<double> sharpness; ///< soft_max, soft_min; 5 / (high - low) if not given
        mapping phi, psi;                ///< custom
    };

    static const std::vector<std::string>& names();
    static sptr make(const std::string& name, double low, double high);
    static sptr make(const std::string& name, double low, double high, options settings);
    ~nomographic();

    const std::string& name() const { return d_name; }
    double low() const { return d_low; }
    double high() const { return d_high; }
    const options& settings() const { return d_settings; }

    /// The distance between two of num_levels levels, in units of phi.
    double step(double num_levels) const;
    /// The most by which rounding to the code's values can move the result.
    double error_bound(const ring_code& code, int num_nodes) const;
    /// The same for num_levels levels, when a node is off by at most `levels_off` of them.
    double error_bound(double num_levels, int num_nodes, double levels_off = 0.5) const;

    /// The true result, in double precision, for rows of num_nodes readings. NaN is absent.
    void evaluate(const double* readings, double* results, size_t rows, int num_nodes) const;

    /// Only weighted_mean needs to know the node.
    faults preprocess(const float* readings, int32_t* values, size_t n, const ring_code& code,
                      std::optional<int> node = {}) const;
    faults postprocess(const int32_t* sums, float* results, size_t n, const ring_code& code,
                       int num_nodes) const;

    // For the library's own use.
    const kernel::recipe& recipe() const { return *d_recipe; }
    /// The factor on this node's phi. Throws if there is no such node.
    double weight(std::optional<int> node) const;
    /// What num_nodes nodes weigh together. Throws if that number cannot be.
    double total_weight(int num_nodes) const;

private:
    nomographic(const std::string& name, double low, double high, options settings);

    std::string d_name;
    double d_low, d_high;
    options d_settings;
    std::unique_ptr<const kernel::recipe> d_recipe;
};

} // namespace gr::sumcomp
