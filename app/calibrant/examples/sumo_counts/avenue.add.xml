<additional>
    <variableSpeedSign id="avenue" lanes="A1B1_0 B1C1_0 C1D1_0 D1C1_0 C1B1_0 B1A1_0">
        <step time="0" speed="{avenue_speed}"/>
    </variableSpeedSign>
    <edgeData id="counts" file="counts.xml" writeAttributes="entered"/>
</additional>
