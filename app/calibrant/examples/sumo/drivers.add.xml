<additional>
    <vType id="DEFAULT_VEHTYPE" tau="{headway:.4f}" speedFactor="{speed_factor:.4f}"/>
</additional>
