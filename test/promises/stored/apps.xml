<?xml version="1.0" encoding="UTF-8"?>
<config port="7100" host="lab" max_applications="9" log_level="FINE" log_directory="/var/log/lab">
  <applications>
    <application name="Full" description="All fields" starting_time="inf" stopping_time="2.5" multiple="3"
      restart="yes" output_stream="no" info_arg="no" log_directory="default" working_directory="/srv">
      <start executable="run" args="-a -b"><arg value="two words"/></start>
      <stop executable="kill" args="$PID"/>
      <error executable="alarm"/>
    </application>
  </applications>
</config>
