<?xml version='1.0' encoding='utf-8'?>
<q:quakeml xmlns:volcseis="urn:volcseis:quakeml" xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">
  <eventParameters publicID="smi:local/volcseis/catalog/9d6822fbd57ca727">
    <creationInfo>
      <author>volcseis</author>
      <version>0.1.0</version>
    </creationInfo>
    <event publicID="smi:local/volcseis/event/007-2017-11-04T20_41_22.123456Z">
      <comment>
        <text>template 007, correlation -0.750</text>
      </comment>
      <pick publicID="smi:local/volcseis/pick/007-2017-11-04T20_41_22.123456Z">
        <time>
          <value>2017-11-04T20:41:22.123456Z</value>
        </time>
        <waveformID networkCode="MX" stationCode="PPIG" locationCode="" channelCode="BHZ"></waveformID>
      </pick>
      <volcseis:time>2017-11-04T20:41:22.123456Z</volcseis:time>
      <volcseis:template>007</volcseis:template>
      <volcseis:correlation>-0.75</volcseis:correlation>
      <volcseis:amplitude_ratio>0.0015</volcseis:amplitude_ratio>
      <volcseis:n_channels>3</volcseis:n_channels>
      <volcseis:threshold>0.5</volcseis:threshold>
      <volcseis:category>1</volcseis:category>
      <volcseis:channel>MX.PPIG..BHZ</volcseis:channel>
    </event>
    <event publicID="smi:local/volcseis/event/_1_1______-2017-11-04T20_41_22.123456Z">
      <comment>
        <text>template =1+1 &lt;$^$&gt;, correlation -0.750</text>
      </comment>
      <pick publicID="smi:local/volcseis/pick/_1_1______-2017-11-04T20_41_22.123456Z">
        <time>
          <value>2017-11-04T20:41:22.123456Z</value>
        </time>
        <waveformID networkCode="MX" stationCode="PPIG" locationCode="" channelCode="BHZ"></waveformID>
      </pick>
      <volcseis:time>2017-11-04T20:41:22.123456Z</volcseis:time>
      <volcseis:template>=1+1 &lt;$^$&gt;</volcseis:template>
      <volcseis:correlation>-0.75</volcseis:correlation>
      <volcseis:amplitude_ratio>0.0015</volcseis:amplitude_ratio>
      <volcseis:n_channels>3</volcseis:n_channels>
      <volcseis:threshold>0.5</volcseis:threshold>
      <volcseis:category>1</volcseis:category>
      <volcseis:channel>MX.PPIG..BHZ</volcseis:channel>
    </event>
    <volcseis:format_version>1</volcseis:format_version>
    <volcseis:settings>{"threshold": 0.5}</volcseis:settings>
  </eventParameters>
</q:quakeml>
