#include "misfit/model_error.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <vector>

namespace volcseis {
namespace {

constexpr std::size_t kPoints = 6;
// Rock is uneven at every scale, so in a small network the field's length is a share of the rays'.
constexpr double kCorrelationPerRay = 0.5;
// A ray longer than this dives under the edifice, whatever the straight line does.
constexpr double kEdificeKm = 12;
// Beyond this squared distance, in units of a site's width, two sites have nothing in common.
constexpr double kSitesApart = 16;

// How far along a ray its points lie.
double share(std::size_t point) { return (static_cast<double>(point) + 0.5) / kPoints; }

// The mean correlation of the field between the points of two straight rays, for each pair i >= j.
std::vector<double> field_correlations(std::span<const Point> offsets, double length) {
  const std::size_t count = offsets.size();
  std::array<std::vector<float>, 3> at;
  for (std::size_t axis = 0; axis < 3; ++axis) {
    at[axis].reserve(count * kPoints);
    for (const Point& offset : offsets) {
      for (std::size_t k = 0; k < kPoints; ++k) {
        at[axis].push_back(static_cast<float>(share(k) * offset[axis] / length));
      }
    }
  }
  std::vector<double> correlations(count * count);
  std::vector<float> sums;
  sums.reserve(count * kPoints);
  for (std::size_t i = 0; i < count; ++i) {
    sums.assign((i + 1) * kPoints, 0);
    for (std::size_t own = i * kPoints; own < sums.size(); ++own) {
      const std::array<float, 3> here{at[0][own], at[1][own], at[2][own]};
      for (std::size_t other = 0; other < sums.size(); ++other) {
        const float x = at[0][other] - here[0];
        const float y = at[1][other] - here[1];
        const float z = at[2][other] - here[2];
        sums[other] += 1 / (1 + x * x + y * y + z * z);
      }
    }
    for (std::size_t other = 0; other < sums.size(); ++other) {
      correlations[i * count + other / kPoints] += sums[other] * (1.0 / (kPoints * kPoints));
    }
  }
  return correlations;
}

// The depth of the ground below the source, as the receivers nearest on the map suggest it.
double guessed_ground(std::span<const Point> offsets) {
  double total = 0;
  double moment = 0;
  for (const Point& offset : offsets) {
    const double weight = 1 / (offset[0] * offset[0] + offset[1] * offset[1] + 1e-9);
    total += weight;
    moment += weight * offset[2];
  }
  return moment / total;
}

// How much of each term lies on a ray, as a share of its time.
struct Shares {
  double carapace;
  double relief;
  double site;
};

std::vector<Shares> shares_of(const Point& source, std::span<const Point> offsets,
                              const Volume& volume, const ModelErrorTerms& terms, double length) {
  const double over_source = guessed_ground(offsets);
  // The top of the box may be far under the ground, and must not be taken for it.
  const Volume open = volume.reshaped(minus(volume.low(), {0, 0, 1e4}), volume.high());
  // A small volcano goes from loose ground to solid rock in less depth, so its layers are thinner.
  const double scale = length / terms.correlation_km;
  double level = 0;
  for (const Point& offset : offsets) level += offset[2] / static_cast<double>(offsets.size());
  std::vector<Shares> shares;
  shares.reserve(offsets.size());
  for (const Point& offset : offsets) {
    double carapace = 0;
    double relief = 0;
    for (std::size_t k = 0; k < kPoints; ++k) {
      const Point at = times(share(k), offset);
      const double ground =
          volume.has_ground() ? open.ceiling(source[0] + at[0], source[1] + at[1]).depth - source[2]
                              : std::lerp(over_source, offset[2], share(k));
      const double fading = std::exp(std::min(ground - at[2], 0.0) / length);
      carapace += fading * fading * fading / kPoints;
      relief += (ground - level) * fading / kPoints;
    }
    const double distance = norm(offset);
    const double within = kEdificeKm / std::max(kEdificeKm, distance);
    shares.push_back({terms.carapace * carapace * within, terms.relief * relief * within / scale,
                      terms.site * scale / std::max(distance, length)});
  }
  return shares;
}

}  // namespace

void time_covariance(const Point& source, std::span<const TimedRay> rays, const Volume& volume,
                     const ModelErrorTerms& terms, std::span<double> out) {
  if (rays.empty()) return;
  // P and S at a station share one straight ray.
  std::vector<Point> offsets;
  std::vector<std::size_t> station;
  std::vector<double> distances;
  offsets.reserve(rays.size());
  station.reserve(rays.size());
  distances.reserve(rays.size());
  for (const TimedRay& ray : rays) {
    const Point offset = minus(ray.receiver, source);
    station.push_back(
        static_cast<std::size_t>(std::ranges::find(offsets, offset) - offsets.begin()));
    if (station.back() < offsets.size()) continue;
    offsets.push_back(offset);
    distances.push_back(norm(offset));
  }
  std::ranges::sort(distances);
  const double median =
      (distances[(distances.size() - 1) / 2] + distances[distances.size() / 2]) / 2;
  const double length = std::clamp(kCorrelationPerRay * median, 1e-3, terms.correlation_km);
  const std::vector<double> field = field_correlations(offsets, length);
  const std::vector<Shares> shares = shares_of(source, offsets, volume, terms, length);

  for (std::size_t i = 0; i < rays.size(); ++i) {
    for (std::size_t j = 0; j <= i; ++j) {
      const auto [second, first] = std::minmax(station[i], station[j]);
      const Shares& a = shares[first];
      const Shares& b = shares[second];
      const double alike = field[first * offsets.size() + second];
      double relative = alike + terms.all_speeds * terms.all_speeds + a.carapace * b.carapace +
                        a.relief * b.relief;
      // The stations of a small array stand on much the same site.
      const Point apart =
          times(terms.correlation_km / length, minus(offsets[first], offsets[second]));
      if (dot(apart, apart) < kSitesApart)
        relative += a.site * b.site * std::exp(-dot(apart, apart));
      if (rays[i].is_s && rays[j].is_s) {
        relative += terms.s_speeds * terms.s_speeds + terms.s_field * terms.s_field * alike;
      }
      out[i * rays.size() + j] = out[j * rays.size() + i] = relative * rays[i].time * rays[j].time;
    }
  }
}

}  // namespace volcseis
