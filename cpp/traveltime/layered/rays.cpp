// The parameter of a ray here is not its slowness p but its excess, w = sqrt(V^2 - u^2), where V =
// 1/p is its apparent speed and u is the fastest speed on its way. Its cosine at speed v is then
// sqrt(w^2 + u^2 - v^2) / V. That stays accurate for grazing rays, where 1 - p^2 v^2 has no digits
// left.
#include "traveltime/layered/rays.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace volcseis {
namespace {

using Leg = RayFan::Leg;

constexpr std::size_t kDown = 0;
constexpr std::size_t kUp = 1;
constexpr double kInfinity = std::numeric_limits<double>::infinity();
// The relative tolerance on distance. Time is stationary along a ray, so its error is of second
// order.
constexpr double kTolerance = 1e-9;
constexpr int kMostIterations = 200;

double deficit(double fastest, double speed) {
  return std::max(0.0, (fastest - speed) * (fastest + speed));
}

// V times the cosine of the angle from the vertical.
double steepness(double excess, double fastest, double speed) {
  return std::sqrt(excess * excess + deficit(fastest, speed));
}

// The horizontal distance that a ray covers in these legs.
double reach(std::span<const Leg> legs, double fastest, double excess) {
  double distance = 0;
  for (const Leg& leg : legs) {
    const double near = steepness(excess, fastest, leg.near_speed);
    const double far =
        leg.far_speed == leg.near_speed ? near : steepness(excess, fastest, leg.far_speed);
    distance += leg.thickness * (leg.near_speed + leg.far_speed) / (near + far);
  }
  return distance;
}

// The excess of the direct ray that covers a distance. Distance is rising and concave in y = 1/w,
// so Newton's method from y = 0 cannot overshoot.
double direct_excess(std::span<const Leg> legs, double fastest, double distance) {
  double y = 0;
  for (int iteration = 0; iteration < kMostIterations; ++iteration) {
    double reached = 0;
    double slope = 0;
    for (const Leg& leg : legs) {
      const double near = std::sqrt(1 + deficit(fastest, leg.near_speed) * y * y);
      const double far = leg.far_speed == leg.near_speed
                             ? near
                             : std::sqrt(1 + deficit(fastest, leg.far_speed) * y * y);
      const double share = leg.thickness * (leg.near_speed + leg.far_speed) / (near + far);
      reached += share * y;
      slope += share / (near * far);
    }
    if (distance - reached <= kTolerance * distance) break;
    y += (distance - reached) / slope;
  }
  // A vertical ray has an infinite excess; this one differs from it by less than rounding.
  return 1 / std::clamp(y, 1e-30, 1e100);
}

// The Illinois method, given miss(low) < 0 <= miss(high).
template <class Miss>
double root(const Miss& miss, double low, double low_miss, double high, double high_miss,
            double tolerance) {
  double middle = high;
  double last = 0;
  for (int iteration = 0; iteration < kMostIterations; ++iteration) {
    middle = (low * high_miss - high * low_miss) / (high_miss - low_miss);
    const double value = miss(middle);
    if (std::abs(value) <= tolerance) break;
    if (value < 0) {
      low = middle;
      low_miss = value;
      if (last < 0) high_miss /= 2;
    } else {
      high = middle;
      high_miss = value;
      if (last > 0) low_miss /= 2;
    }
    last = value;
  }
  return middle;
}

}  // namespace

void RayFan::aim(const Profile& profile, double source_depth, double station_depth) {
  const auto& layers = profile.layers();
  const double top = std::min(source_depth, station_depth);
  const double bottom = std::max(source_depth, station_depth);
  source_speed_ = {layers[profile.layer_below(source_depth)].speed(source_depth),
                   layers[profile.layer_above(source_depth)].speed(source_depth)};

  auto& between = legs_[kDown];
  between.clear();
  const std::size_t first = profile.layer_below(top);
  direct_ = {.side = station_depth < source_depth ? kUp : kDown,
             .legs = 0,
             .speed = layers[first].speed(top),
             .gradient = 0,
             .inverse_q = layers[first].inverse_q,
             .most_excess = kInfinity,
             .least_distance = 0,
             .most_distance = 0};
  for (std::size_t i = first; top < bottom && i < layers.size() && layers[i].top < bottom; ++i) {
    const Layer& layer = layers[i];
    const double from = std::max(top, layer.top);
    const double to = std::min(bottom, layer.bottom);
    between.push_back({to - from, layer.speed(from), layer.speed(to), layer.inverse_q});
    const double fastest = std::max(between.back().near_speed, between.back().far_speed);
    if (fastest > direct_.speed) {
      direct_.speed = fastest;
      direct_.inverse_q = layer.inverse_q;
    }
  }
  direct_.legs = between.size();
  direct_.most_distance = reach(between, direct_.speed, 0);
  legs_[kUp] = between;

  branches_.clear();
  add_side(profile, kDown, bottom);
  add_side(profile, kUp, top);
}

// Walks outwards through the layers beyond one end, and adds the rays that turn in each or run
// along it.
void RayFan::add_side(const Profile& profile, std::size_t side, double start) {
  const auto& layers = profile.layers();
  const bool down = side == kDown;
  const std::size_t first = down ? profile.layer_below(start) : profile.layer_above(start);
  const std::size_t count = down ? layers.size() - first : first + 1;
  double fastest = direct_.speed;
  double from = start;
  const Layer* turned = nullptr;  // the last layer, if it ended at the fastest speed so far
  for (std::size_t step = 0; step < count; ++step) {
    const Layer& layer = layers[down ? first + step : first - step];
    const double to = down ? layer.bottom : layer.top;
    double near = layer.speed(from);
    const double far = layer.speed(to);
    if (near > fastest) {
      fastest = near;
      add_head(side, near, layer.inverse_q);
    } else if (turned != nullptr && (near < fastest || far <= near)) {
      add_head(side, fastest, near < fastest ? turned->inverse_q : layer.inverse_q);
    }
    double thickness = std::abs(to - from);
    turned = nullptr;
    if (far > fastest) {
      if (near < fastest) {
        const double slower = std::min(thickness, (fastest - near) / std::abs(layer.gradient));
        legs_[side].push_back({2 * slower, near, fastest, layer.inverse_q});
        thickness -= slower;
        near = fastest;
      }
      add_turning(side, fastest, far, layer);
      fastest = far;
      turned = &layer;
    }
    if (step + 1 < count) legs_[side].push_back({2 * thickness, near, far, layer.inverse_q});
    from = to;
  }
}

void RayFan::add_head(std::size_t side, double speed, double inverse_q) {
  branches_.push_back(
      {side, legs_[side].size(), speed, 0, inverse_q, 0, reach(legs_[side], speed, 0), kInfinity});
}

void RayFan::add_turning(std::size_t side, double speed, double far_speed, const Layer& layer) {
  const double gradient = std::abs(layer.gradient);
  const double most = std::sqrt(deficit(far_speed, speed));
  branches_.push_back({side, legs_[side].size(), speed, gradient, layer.inverse_q, most,
                       reach(legs_[side], speed, most),
                       reach(legs_[side], speed, 0) + 2 * most / gradient});
}

std::span<const Leg> RayFan::legs(const Branch& branch) const {
  return std::span(legs_[branch.side]).first(branch.legs);
}

Ray RayFan::follow(const Branch& branch, double excess, double distance, RayKind kind,
                   bool with_length) const {
  const double apparent = std::sqrt(excess * excess + branch.speed * branch.speed);
  const double vertical = steepness(excess, branch.speed, source_speed_[branch.side]) /
                          (apparent * source_speed_[branch.side]);
  Ray ray{0, 1 / apparent, branch.side == kDown ? vertical : -vertical, 0, 0, kind};
  double remaining = distance;
  const auto advance = [&](double across, double time, double length, double inverse_q) {
    remaining -= across;
    ray.time += time;
    ray.t_star += time * inverse_q;
    ray.length += length;
  };
  for (const Leg& leg : legs(branch)) {
    const double rise = leg.far_speed - leg.near_speed;
    const double near = steepness(excess, branch.speed, leg.near_speed);
    if (rise == 0) {
      const double length = leg.thickness * apparent / near;
      advance(leg.thickness * leg.near_speed / near, length / leg.near_speed, length,
              leg.inverse_q);
      continue;
    }
    const double far = steepness(excess, branch.speed, leg.far_speed);
    const double sum = leg.near_speed + leg.far_speed;
    // ln(v2 (1 + c1) / (v1 (1 + c2))) / g, arranged to survive a vanishing gradient.
    const double growth =
        rise * (1 + leg.far_speed * sum / ((near + far) * (apparent + far))) / leg.near_speed;
    double length = 0;
    if (with_length) {
      const double chord = sum / (leg.far_speed * near + leg.near_speed * far);
      const double bend = std::clamp(rise * chord, -1.0, 1.0);
      length = leg.thickness * apparent * chord * std::asin(bend) / bend;
    }
    advance(leg.thickness * sum / (near + far), leg.thickness * std::log1p(growth) / rise, length,
            leg.inverse_q);
  }
  if (kind == RayKind::turning) {
    const double scale = 2 / branch.gradient;
    advance(scale * excess, scale * std::asinh(excess / branch.speed),
            with_length ? scale * apparent * std::atan(excess / branch.speed) : 0,
            branch.inverse_q);
  }
  // The horizontal part of a head wave; for other rays, what the root finder left over.
  advance(remaining, remaining / apparent, remaining, branch.inverse_q);
  return ray;
}

Ray RayFan::trace(double distance, bool with_length) const {
  const bool level = direct_.legs == 0;
  Ray best =
      distance >= direct_.most_distance
          ? follow(direct_, 0, distance, level ? RayKind::direct : RayKind::head, with_length)
          : follow(direct_, direct_excess(legs(direct_), direct_.speed, distance), distance,
                   RayKind::direct, with_length);
  const auto consider = [&](const Branch& branch, double excess, RayKind kind) {
    const Ray ray = follow(branch, excess, distance, kind, with_length);
    // Where a turning ray ties with a path that merely grazes, it has the better direction.
    const bool tie = kind == RayKind::turning && ray.time <= best.time * (1 + 1e-14);
    if (ray.time < best.time || tie) best = ray;
  };
  for (const Branch& branch : branches_) {
    if (distance < branch.least_distance || distance > branch.most_distance) continue;
    if (branch.gradient == 0) {
      if (distance < best.time * branch.speed) consider(branch, 0, RayKind::head);
      continue;
    }
    // Time has a minimum wherever distance rises through the target. The samples need not find
    // a crossing next to a caustic, because a first arrival is never there.
    const auto miss = [&](double excess) {
      return reach(legs(branch), branch.speed, excess) + 2 * excess / branch.gradient - distance;
    };
    constexpr int samples = 10;
    const double tolerance = kTolerance * distance;
    const double most = std::min(branch.most_excess, distance * branch.gradient / 2);
    double low = 0;
    double low_miss = miss(0);
    for (int sample = 1; sample <= samples; ++sample) {
      const double high = most * sample * sample / (samples * samples);
      const double high_miss = miss(high);
      if (low_miss < 0 && high_miss >= -tolerance) {
        consider(
            branch,
            high_miss <= tolerance ? high : root(miss, low, low_miss, high, high_miss, tolerance),
            RayKind::turning);
      }
      low = high;
      low_miss = high_miss;
    }
  }
  return best;
}

}  // namespace volcseis
