// Saturated 802.11a stations in ad hoc mode, all at one spot, that send to one sink under DCF.
// Prints one line of JSON. Only the time after the warm-up is counted, on either clock.

#include <chrono>
#include <ctime>
#include <iostream>

#include "ns3/core-module.h"
#include "ns3/mobility-module.h"
#include "ns3/network-module.h"
#include "ns3/wifi-module.h"

using namespace ns3;

namespace {

constexpr uint16_t kProtocol = 0x88b5;  // the EtherType for local experiments
uint64_t delivered = 0;

bool Receive(Ptr<NetDevice>, Ptr<const Packet>, uint16_t, const Address&) {
  ++delivered;
  return true;
}

// Keeps a station's queue from running empty, by adding a packet whenever one leaves.
struct Source {
  Ptr<NetDevice> device;
  Address sink;
  uint32_t bytes;

  void Send() { device->Send(Create<Packet>(bytes), sink, kProtocol); }
  void Acknowledged(Ptr<const WifiMpdu>) { Simulator::ScheduleNow(&Source::Send, this); }
  void Dropped(WifiMacDropReason, Ptr<const WifiMpdu>) {
    Simulator::ScheduleNow(&Source::Send, this);
  }
};

NetDeviceContainer InstallWifi(const NodeContainer& nodes, uint32_t mbps) {
  MobilityHelper mobility;
  auto origin = CreateObject<ListPositionAllocator>();
  origin->Add(Vector(0, 0, 0));
  mobility.SetPositionAllocator(origin);
  mobility.Install(nodes);

  // Every frame arrives with the same power, so none survives a collision.
  YansWifiPhyHelper phy;
  phy.SetChannel(YansWifiChannelHelper::Default().Create());
  WifiMacHelper mac;
  mac.SetType("ns3::AdhocWifiMac");
  WifiHelper wifi;
  wifi.SetStandard(WIFI_STANDARD_80211a);
  StringValue mode("OfdmRate" + std::to_string(mbps) + "Mbps");
  wifi.SetRemoteStationManager("ns3::ConstantRateWifiManager", "DataMode", mode);
  return wifi.Install(phy, mac, nodes);
}

}  // namespace

int main(int argc, char** argv) {
  uint32_t stations = 50, mbps = 54, bytes = 1500, attempts = 7, seed = 1;
  double seconds = 2, warmup = 0.5;
  CommandLine arguments;
  arguments.AddValue("stations", "the number of senders", stations);
  arguments.AddValue("mbps", "the rate of DATA frames, in Mbit/s", mbps);
  arguments.AddValue("bytes", "the payload of a packet", bytes);
  arguments.AddValue("attempts", "the failures after which a packet is dropped", attempts);
  arguments.AddValue("seconds", "the simulated time that is measured", seconds);
  arguments.AddValue("warmup", "the simulated time before that", warmup);
  arguments.AddValue("seed", "the number of the random run", seed);
  arguments.Parse(argc, argv);

  RngSeedManager::SetRun(seed);
  Config::SetDefault("ns3::WifiRemoteStationManager::MaxSsrc", UintegerValue(attempts));
  // A packet leaves by success or by the retry limit, never by age.
  Config::SetDefault("ns3::WifiMacQueue::MaxDelay", TimeValue(Seconds(warmup + seconds + 1)));

  NodeContainer nodes(stations + 1);
  NetDeviceContainer devices = InstallWifi(nodes, mbps);
  Ptr<NetDevice> sink = devices.Get(stations);
  sink->SetReceiveCallback(MakeCallback(&Receive));

  std::vector<Source> sources(stations);
  for (uint32_t i = 0; i < stations; ++i) {
    Source* source = &sources[i];
    *source = {devices.Get(i), sink->GetAddress(), bytes};
    auto mac = DynamicCast<WifiNetDevice>(source->device)->GetMac();
    mac->TraceConnectWithoutContext("AckedMpdu", MakeCallback(&Source::Acknowledged, source));
    mac->TraceConnectWithoutContext("DroppedMpdu", MakeCallback(&Source::Dropped, source));
    for (int queued = 0; queued < 2; ++queued) {
      Simulator::Schedule(MicroSeconds(100 * i), &Source::Send, source);
    }
  }

  Simulator::Stop(Seconds(warmup));
  Simulator::Run();
  delivered = 0;
  auto wall_start = std::chrono::steady_clock::now();
  std::clock_t cpu_start = std::clock();
  Simulator::Stop(Seconds(seconds));
  Simulator::Run();
  std::chrono::duration<double> wall = std::chrono::steady_clock::now() - wall_start;

  std::cout << "{\"packets\": " << delivered
            << ", \"mbps\": " << 8e-6 * bytes * delivered / seconds
            << ", \"wall_seconds\": " << wall.count()
            << ", \"cpu_seconds\": " << double(std::clock() - cpu_start) / CLOCKS_PER_SEC << "}\n";
  Simulator::Destroy();
}
