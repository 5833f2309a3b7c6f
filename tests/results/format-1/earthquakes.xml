<?xml version='1.0' encoding='utf-8'?>
<q:quakeml xmlns:volcseis="urn:volcseis:quakeml" xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">
  <eventParameters publicID="smi:local/volcseis/catalog/db1af172c7d13f73">
    <creationInfo>
      <author>volcseis</author>
      <version>0.1.0</version>
    </creationInfo>
    <event publicID="smi:local/volcseis/event/picks-_1_1">
      <preferredOriginID>smi:local/volcseis/origin/picks-_1_1</preferredOriginID>
      <comment>
        <text>status: ok</text>
      </comment>
      <origin publicID="smi:local/volcseis/origin/picks-_1_1">
        <time>
          <value>2009-03-20T22:39:30.000000Z</value>
        </time>
        <latitude>
          <value>60.49</value>
          <uncertainty>0.0017950003737610134</uncertainty>
          <confidenceLevel>68.27</confidenceLevel>
        </latitude>
        <longitude>
          <value>-152.77</value>
          <uncertainty>0.0018190824164321384</uncertainty>
          <confidenceLevel>68.27</confidenceLevel>
        </longitude>
        <depth>
          <value>-500.0</value>
          <uncertainty>300.0</uncertainty>
          <confidenceLevel>68.27</confidenceLevel>
        </depth>
        <methodID>smi:local/volcseis/method/picks</methodID>
        <quality>
          <associatedPhaseCount>1</associatedPhaseCount>
          <usedPhaseCount>1</usedPhaseCount>
          <usedStationCount>1</usedStationCount>
          <standardError>0.02</standardError>
        </quality>
        <evaluationMode>automatic</evaluationMode>
        <evaluationStatus>preliminary</evaluationStatus>
        <originUncertainty>
          <preferredDescription>confidence ellipsoid</preferredDescription>
          <minHorizontalUncertainty>151.52</minHorizontalUncertainty>
          <maxHorizontalUncertainty>303.04</maxHorizontalUncertainty>
          <azimuthMaxHorizontalUncertainty>0.0</azimuthMaxHorizontalUncertainty>
          <confidenceLevel>68.27</confidenceLevel>
          <confidenceEllipsoid>
            <semiMajorAxisLength>563.4</semiMajorAxisLength>
            <semiMinorAxisLength>187.8</semiMinorAxisLength>
            <semiIntermediateAxisLength>375.6</semiIntermediateAxisLength>
            <majorAxisPlunge>90.0</majorAxisPlunge>
            <majorAxisAzimuth>0.0</majorAxisAzimuth>
            <majorAxisRotation>0.0</majorAxisRotation>
          </confidenceEllipsoid>
        </originUncertainty>
        <arrival publicID="smi:local/volcseis/arrival/picks-_1_1/1">
          <pickID>smi:local/volcseis/pick/picks-_1_1/1</pickID>
          <phase>Pg</phase>
          <timeCorrection>0.125</timeCorrection>
          <azimuth>91.5</azimuth>
          <distance>0.035972864236749225</distance>
          <takeoffAngle>
            <value>120.0</value>
          </takeoffAngle>
          <timeResidual>-0.02</timeResidual>
          <timeWeight>0.5</timeWeight>
        </arrival>
      </origin>
      <magnitude publicID="smi:local/volcseis/magnitude/picks-_1_1">
        <mag>
          <value>1.5</value>
        </mag>
      </magnitude>
      <pick publicID="smi:local/volcseis/pick/picks-_1_1/1">
        <time>
          <value>2009-03-20T22:39:31.250000Z</value>
          <uncertainty>0.1</uncertainty>
        </time>
        <waveformID networkCode="AV" stationCode="REF" locationCode="" channelCode="EHZ"></waveformID>
        <phaseHint>Pg</phaseHint>
        <volcseis:arrival>{"event": "=1+1", "station": "AV.REF", "phase": "Pg", "time": "2009-03-20T22:39:31.250000Z", "uncertainty_s": 0.1, "weight": 0.5, "residual_s": -0.02, "correction_s": 0.125, "distance_km": 4.0, "azimuth_deg": 91.5, "takeoff_deg": 120.0, "channel": "AV.REF..EHZ", "status": "ok"}</volcseis:arrival>
      </pick>
      <pick publicID="smi:local/volcseis/pick/picks-_1_1/2">
        <time>
          <value>2009-03-20T22:39:31.250000Z</value>
        </time>
        <waveformID networkCode="" stationCode="SLK"></waveformID>
        <phaseHint>Pg</phaseHint>
        <volcseis:arrival>{"event": "=1+1", "station": "SLK", "phase": "Pg", "time": "2009-03-20T22:39:31.250000Z", "uncertainty_s": null, "weight": 0.5, "residual_s": null, "correction_s": 0.125, "distance_km": 4.0, "azimuth_deg": 91.5, "takeoff_deg": 120.0, "channel": "", "status": "no_station"}</volcseis:arrival>
      </pick>
      <volcseis:id>=1+1</volcseis:id>
      <volcseis:time>2009-03-20T22:39:30.000000Z</volcseis:time>
      <volcseis:latitude>60.49</volcseis:latitude>
      <volcseis:longitude>-152.77</volcseis:longitude>
      <volcseis:depth_km>-0.5</volcseis:depth_km>
      <volcseis:error_east_km>0.1</volcseis:error_east_km>
      <volcseis:error_north_km>0.2</volcseis:error_north_km>
      <volcseis:error_depth_km>0.3</volcseis:error_depth_km>
      <volcseis:method>picks</volcseis:method>
      <volcseis:fit>0.03</volcseis:fit>
      <volcseis:n_stations>1</volcseis:n_stations>
      <volcseis:status>ok</volcseis:status>
      <volcseis:cov_ee_km2>0.01</volcseis:cov_ee_km2>
      <volcseis:cov_en_km2>0.0</volcseis:cov_en_km2>
      <volcseis:cov_ed_km2>0.0</volcseis:cov_ed_km2>
      <volcseis:cov_nn_km2>0.04</volcseis:cov_nn_km2>
      <volcseis:cov_nd_km2>0.0</volcseis:cov_nd_km2>
      <volcseis:cov_dd_km2>0.09</volcseis:cov_dd_km2>
      <volcseis:rms_s>0.02</volcseis:rms_s>
      <volcseis:n_picks>1</volcseis:n_picks>
      <volcseis:magnitude>1.5</volcseis:magnitude>
      <volcseis:remark>SLK Pg no_station</volcseis:remark>
    </event>
    <volcseis:format_version>1</volcseis:format_version>
    <volcseis:settings>{}</volcseis:settings>
  </eventParameters>
</q:quakeml>
